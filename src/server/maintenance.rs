//! What is done to an installation while no server runs on it: backup, restore, and a new master key.

use std::path::Path;

use sqlx::{Connection, PgConnection};

use super::StartError as Error;
use super::data_dir::{self, DataDir, read_master_key};
use crate::authority::installation::{self, Installation};
use crate::authority::rotation;
use crate::database::backup::{self, Backup};
use crate::database::cluster::Cluster;
use crate::database::{self};
use crate::files::Readers;
use crate::pki::master_key::MasterKey;

/// Backs up the database at `url`, or else the directory's private one.
pub async fn back_up(
    path: &Path,
    url: Option<&str>,
    sink: impl AsyncFnMut(bytes::Bytes) -> std::io::Result<()>,
) -> Result<(), Error> {
    let directory = if url.is_none() { Some(existing(path)?) } else { None };
    let (options, _cluster) = match &directory {
        Some(directory) => directory.database(None).await?,
        None => {
            (database::parse_url(url.unwrap_or_default()).map_err(Error::new)?, None::<Cluster>)
        }
    };
    let pool = database::pool(&options, 1);
    let written = backup::write(&pool, sink).await;
    pool.close().await;
    written.map_err(Error::new)
}

/// Loads a backup into a new data directory's private database, or into the empty one at `url`.
pub async fn restore(
    input: std::fs::File,
    path: &Path,
    key_path: &Path,
    url: Option<&str>,
) -> Result<(), Error> {
    let (backup, master) = (Backup::open(input).map_err(Error::new)?, read_master_key(key_path)?);
    let (directory, key) = (
        DataDir::open(path)?,
        zeroize::Zeroizing::new(std::fs::read(key_path).map_err(Error::new)?),
    );
    if std::fs::read(path.join(data_dir::MASTER_KEY)).is_ok_and(|present| present != *key)
        || url.is_none() && path.join(data_dir::ROOT).exists()
    {
        return Err(Error::new(format!(
            "{} already belongs to a CA; restore into a new --data-dir",
            path.display()
        )));
    }
    let (options, _cluster) = directory.database_to_fill(url).await?;
    let mut connection = PgConnection::connect_with(&options).await.map_err(Error::new)?;
    backup.prepare(&mut connection).await.map_err(Error::new)?;
    let mut transaction = connection.begin().await.map_err(Error::new)?;
    backup.load(&mut transaction).await.map_err(Error::new)?;
    if !Installation::existing(&mut transaction).await?.is_under(&master) {
        return Err(Error::new(format!(
            "{} is not this backup's master key; nothing was restored",
            key_path.display()
        )));
    }
    installation::note_restore(&mut transaction).await?;
    directory.write(data_dir::MASTER_KEY, &key, Readers::Owner)?;
    transaction.commit().await.map_err(Error::new)?;
    sqlx::raw_sql("ANALYZE").execute(&mut connection).await.map_err(Error::new)?;
    connection.close().await.map_err(Error::new)?;
    database::migrate(&options).await.map_err(Error::new)
}

/// Replaces the master key, and gives how many secrets were sealed again and where the old key now is.
///
/// The new key is on disk before anything is sealed under it, and a start that finds it there finishes the job.
pub async fn rotate_master_key(
    path: &Path,
    url: Option<&str>,
) -> Result<(usize, std::path::PathBuf), Error> {
    let directory = existing(path)?;
    let (options, _cluster) = directory.database(url).await?;
    database::migrate(&options).await.map_err(Error::new)?;
    let mut connection = PgConnection::connect_with(&options).await.map_err(Error::new)?;
    if database::writers(&mut connection).await.map_err(Error::new)? > 0 {
        return Err(Error::new(
            "another node is using this database, and would go on sealing under the old key; stop every node first",
        ));
    }
    let old = directory.master_key(Some(&Installation::existing(&mut connection).await?))?;
    directory.write(
        data_dir::NEXT_MASTER_KEY,
        MasterKey::generate_text().as_bytes(),
        Readers::Owner,
    )?;
    let mut transaction = connection.begin().await.map_err(Error::new)?;
    let count = rotation::reseal(
        &mut transaction,
        &old,
        &read_master_key(&directory.path.join(data_dir::NEXT_MASTER_KEY))?,
    )
    .await?;
    transaction.commit().await.map_err(Error::new)?;
    Ok((count, directory.adopt_next_master_key()?))
}

fn existing(path: &Path) -> Result<DataDir, Error> {
    if path.join(data_dir::MASTER_KEY).exists() || path.join(data_dir::DATABASE).exists() {
        DataDir::open(path)
    } else {
        Err(Error::new(format!("there is no CA in {}", path.display())))
    }
}
