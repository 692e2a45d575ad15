//! A file uploaded in the portal. It waits in the database between its preview and its import, so
//! that any node can show its progress and take the next step.

use std::sync::Arc;

use sqlx::types::Json;
use time::{Duration, OffsetDateTime};

use super::imports::{ImportReport, ImportRequest, Progress, Upload};
use crate::authority::{Actor, Authority, Error, Refusal, Result};

/// Work that has not reported for this long died with its node.
const SILENCE: Duration = Duration::seconds(60);

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum UploadState {
    Previewing,
    Previewed,
    Importing,
    Imported,
    Failed,
}

#[derive(sqlx::FromRow)]
pub struct Uploaded {
    #[sqlx(json)]
    pub request: ImportRequest,
    pub state: UploadState,
    /// The progress, or the cause of failure.
    pub message: String,
    pub report: Option<Json<ImportReport>>,
    updated_at: OffsetDateTime,
}

impl Uploaded {
    pub fn is_running(&self) -> bool {
        matches!(self.state, UploadState::Previewing | UploadState::Importing)
    }
}

impl Authority {
    /// Keeps the file, and gives its id. [`Self::work_on_upload`] then previews it.
    pub async fn keep_upload(
        &self,
        actor: &Actor,
        upload: Upload,
        request: &ImportRequest,
    ) -> Result<i64> {
        actor.require_admin()?;
        let insert = sqlx::query_scalar(
            "INSERT INTO uploads (request, file, names, state, updated_at) VALUES ($1, $2, $3, 'previewing', $4) RETURNING id",
        );
        Ok(insert
            .bind(Json(request))
            .bind(&*upload.file)
            .bind(upload.names.as_deref())
            .bind(self.clock.now())
            .fetch_one(&self.pool)
            .await?)
    }

    /// Accepts a preview. [`Self::work_on_upload`] then imports the file.
    pub async fn confirm_upload(&self, actor: &Actor, id: i64, force: bool) -> Result<()> {
        actor.require_admin()?;
        let update = sqlx::query(
            "UPDATE uploads SET state = 'importing', message = '', request = request || jsonb_build_object('force', $2), updated_at = $3
             WHERE id = $1 AND state = 'previewed'",
        );
        match update
            .bind(id)
            .bind(force)
            .bind(self.clock.now())
            .execute(&self.pool)
            .await?
            .rows_affected()
        {
            1 => Ok(()),
            _ => Err(Refusal::Conflict.because("this upload is not waiting to be imported")),
        }
    }

    pub async fn upload(&self, actor: &Actor, id: i64) -> Result<Uploaded> {
        actor.require_staff()?;
        let find = sqlx::query_as(
            "SELECT request, state, message, report, updated_at FROM uploads WHERE id = $1",
        );
        let mut upload: Uploaded =
            find.bind(id).fetch_optional(&self.pool).await?.ok_or_else(|| {
                Refusal::NotFound.because("there is no such upload; they are kept for a day")
            })?;
        if upload.is_running() && upload.updated_at + SILENCE < self.clock.now() {
            (upload.state, upload.message) = (
                UploadState::Failed,
                "the server stopped while it worked on this file; upload it again".to_owned(),
            );
        }
        Ok(upload)
    }

    /// Previews or imports, as the upload's state calls for, and records the progress and the outcome.
    pub async fn work_on_upload(&self, actor: &Actor, id: i64) -> Result<()> {
        let Uploaded { mut request, state, .. } = self.upload(actor, id).await?;
        let (file, names): (Vec<u8>, Option<Vec<u8>>) =
            sqlx::query_as("SELECT file, names FROM uploads WHERE id = $1")
                .bind(id)
                .fetch_one(&self.pool)
                .await?;
        request.dry_run = state == UploadState::Previewing;
        let progress = Arc::new(Progress::default());
        let report_progress = async {
            loop {
                let update = sqlx::query(
                    "UPDATE uploads SET message = $2, updated_at = $3 WHERE id = $1 AND state = $4",
                );
                update
                    .bind(id)
                    .bind(progress.to_string())
                    .bind(self.clock.now())
                    .bind(state)
                    .execute(&self.pool)
                    .await?;
                tokio::time::sleep(std::time::Duration::from_millis(500)).await;
            }
        };
        let outcome = tokio::select! {
            outcome = self.import(actor, Upload { file: file.into(), names: names.map(Into::into) }, &request, progress.clone()) => outcome,
            failure = report_progress => failure,
        };
        let state = match &outcome {
            Ok(_) if request.dry_run => UploadState::Previewed,
            Ok(_) => UploadState::Imported,
            Err(_) => UploadState::Failed,
        };
        let finish = sqlx::query(
            "UPDATE uploads SET state = $2, message = $3, report = $4, file = CASE WHEN $2 = 'previewed' THEN file ELSE '' END WHERE id = $1",
        );
        let message = outcome.as_ref().err().map(Error::to_string).unwrap_or_default();
        Ok(finish
            .bind(id)
            .bind(state)
            .bind(message)
            .bind(outcome.ok().map(Json))
            .execute(&self.pool)
            .await
            .map(drop)?)
    }
}
