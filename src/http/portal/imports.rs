//! Importing by upload: a preview first, and a page that refreshes itself while there is work going on.

use super::visit::{Visit, redirect};
use super::{Outcome, filters};
use crate::authority::Refusal;
use crate::authority::ledger::Source;
use crate::authority::ledger::imports::{ImportRequest, Upload};
use crate::authority::ledger::uploads::{UploadState, Uploaded};

page!(Form, "imports.html", { sources: Vec<Source> });
page!(Show, "import.html", { upload: Uploaded });

pub async fn form(v: &mut Visit) -> Outcome {
    v.render(&Form { v, sources: v.authority.sources(&v.actor).await? })
}

pub async fn upload(v: &mut Visit) -> Outcome {
    let Some(file) = v.file("file") else {
        v.refuse(Refusal::BadFile.at("file", "choose a file"))?;
        return form(v).await;
    };
    let request = ImportRequest {
        source: v.optional("source"),
        ports: v.is_set("ports"),
        holder: v.optional("holder"),
        columns: v.optional("columns"),
        sheet: v.optional("sheet"),
        region: v.optional("region"),
        filename: file.filename.clone(),
        ..Default::default()
    };
    let upload = Upload {
        file: file.bytes.clone(),
        names: v.file("names").map(|names| names.bytes.clone()),
    };
    work_on(v, v.authority.keep_upload(&v.actor, upload, &request).await?)
}

pub async fn show(v: &mut Visit) -> Outcome {
    v.render(&Show { v, upload: v.authority.upload(&v.actor, v.id()?).await? })
}

pub async fn confirm(v: &mut Visit) -> Outcome {
    v.authority.confirm_upload(&v.actor, v.id()?, v.is_set("force")).await?;
    work_on(v, v.id()?)
}

fn work_on(v: &Visit, id: i64) -> Outcome {
    let (authority, actor) = (v.authority.clone(), v.actor.clone());
    actix_web::rt::spawn(async move {
        if let Err(error) = authority.work_on_upload(&actor, id).await {
            tracing::error!(%error, "the outcome of an upload could not be recorded");
        }
    });
    redirect(&format!("/imports/{id}"))
}

/// The options that were typed, as a query that fills in the form again.
fn options(request: &ImportRequest) -> String {
    let fields = [
        ("source", &request.source),
        ("holder", &request.holder),
        ("columns", &request.columns),
        ("sheet", &request.sheet),
        ("region", &request.region),
    ];
    serde_urlencoded::to_string(fields).unwrap_or_default()
        + if request.ports { "&ports=true" } else { "" }
}
