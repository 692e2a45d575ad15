//! Arguments that several commands take: files, NUMBERS, and claim constraints.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};

use super::client::Client;
use crate::authority::NumbersInput;
use crate::http::Status;
use crate::import::{self, Options};
use crate::pki::certificate::Certificate;
use crate::pki::claims::ClaimConstraints;
use crate::pki::pem;
use crate::pki::signer::{Signer, SoftwareKey};
use crate::text::grouped;

#[derive(clap::Args)]
pub struct Claims {
    /// PASSporTs must have this claim
    #[arg(long, value_name = "CLAIM", value_delimiter = ',', help_heading = "Claim constraints")]
    must_include: Vec<String>,
    /// This claim, when present, must have this value or another so given, as in attest=B
    #[arg(long, value_name = "CLAIM=VALUE", value_parser = pair, help_heading = "Claim constraints")]
    permit: Vec<(String, String)>,
    /// PASSporTs must not have this claim
    #[arg(long, value_name = "CLAIM", value_delimiter = ',', help_heading = "Claim constraints")]
    must_exclude: Vec<String>,
}

impl From<Claims> for ClaimConstraints {
    fn from(claims: Claims) -> Self {
        let mut constraints = Self {
            must_include: claims.must_include.into_iter().collect(),
            must_exclude: claims.must_exclude.into_iter().collect(),
            ..Self::default()
        };
        for (claim, value) in claims.permit {
            constraints.permitted_values.entry(claim).or_default().insert(value);
        }
        constraints
    }
}

/// A file's bytes, or for `-` those of standard input.
pub fn read(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let unreadable = || format!("{} cannot be read", path.display());
    let (source, size): (Box<dyn Read>, u64) = if path == Path::new("-") {
        (Box::new(std::io::stdin()), 0)
    } else {
        let file = File::open(path).with_context(unreadable)?;
        let size = file.metadata().with_context(unreadable)?.len();
        (Box::new(file), size)
    };
    let mut bytes = Vec::new();
    if size > limit as u64
        || source.take(limit as u64 + 1).read_to_end(&mut bytes).with_context(unreadable)? > limit
    {
        let size = if limit >= 1 << 20 {
            format!("{} MiB", grouped(limit >> 20))
        } else {
            format!("{} KiB", limit >> 10)
        };
        bail!("{} is larger than the limit of {size}", path.display());
    }
    Ok(bytes)
}

pub fn json(path: &Path) -> Result<serde_json::Value> {
    let bytes = read(path, 64 << 20)?;
    serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes))
        .with_context(|| format!("{} is not JSON in UTF-8", path.display()))
}

pub fn certificates(path: &Path) -> Result<Vec<Arc<Certificate>>> {
    Certificate::read_all(&read(path, 16 << 20)?)
        .map_err(|why| anyhow!("{} cannot be read as certificates: {why}", path.display()))
}

/// A private key and its chain, which must belong together.
pub fn credential(
    key_path: &Path,
    chain_path: &Path,
) -> Result<(SoftwareKey, Vec<Arc<Certificate>>)> {
    let (key, chain) = (
        SoftwareKey::from_pem(&read(key_path, 64 << 10)?)
            .with_context(|| key_path.display().to_string())?,
        certificates(chain_path)?,
    );
    if chain[0].public_key().as_ref() != Some(key.public_key()) {
        bail!(
            "{} is not the key of the first certificate in {}",
            key_path.display(),
            chain_path.display()
        );
    }
    Ok((key, chain))
}

/// The first block of a file in PEM or DER, as PEM. Nothing else in the file is sent anywhere.
pub fn pem_block(path: &Path, label: &'static str) -> Result<String> {
    Ok(pem::encode(
        label,
        &pem::decode(&read(path, 4 << 20)?, label).with_context(|| path.display().to_string())?[0],
    ))
}

/// NUMBERS as the API takes it. A file is read here, in the server's region.
pub async fn numbers(client: &Client, argument: &str) -> Result<NumbersInput> {
    let Some(path) = argument.strip_prefix('@') else {
        return Ok(NumbersInput::Text(argument.to_owned()));
    };
    let bytes = read(Path::new(path), import::MAX_FILE_BYTES)?;
    let region =
        client.get::<Status>(&["status"]).await?.region.and_then(|region| region.parse().ok());
    let (numbers, warnings) =
        import::read_numbers(&bytes, &Options { region, ..Options::default() })
            .context(path.to_owned())?;
    warnings.iter().for_each(|warning| super::output::note(&format!("warning: {path}: {warning}")));
    Ok((&numbers).into())
}

pub async fn optional_numbers(
    client: &Client,
    argument: Option<String>,
) -> Result<Option<NumbersInput>> {
    match argument {
        Some(argument) => numbers(client, &argument).await.map(Some),
        None => Ok(None),
    }
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(claim, value)| (claim.to_owned(), value.to_owned()))
        .ok_or("write CLAIM=VALUE")
}
