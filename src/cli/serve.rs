//! `stirca serve`.

use std::io::IsTerminal;

use anyhow::Result;
use serde_json::json;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use super::Context;
use super::output::fields;
use crate::server::{Started, data_dir};
use crate::{Clock, Config, Server};

pub async fn run(mut config: Config, context: &Context) -> Result<()> {
    let filter =
        EnvFilter::try_from_env("STIRCA_LOG").unwrap_or_else(|_| "warn,stirca=info".into());
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal());
    if config.log_format == "json" {
        log.json().flatten_event(true).with_span_list(false).init()
    } else {
        log.init()
    }
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    config.data_dir = context.data_dir.clone().or(config.data_dir);
    let server = Server::start(config, Clock::default())?;
    let started = &server.started;
    let facts = json!({"url": started.local_url, "public_url": started.public_url, "listen": started.address, "first_admin_link": started.first_admin_link, "data_dir": started.data_dir.to_string_lossy()});
    context.out.show(&facts, |_| welcome(started))?;
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    tracing::info!("stopping");
    Ok(())
}

fn welcome(started: &Started) -> String {
    let file = |name| started.data_dir.join(name).display().to_string();
    // With the operator's certificate, the local name is only for commands on this machine.
    let url =
        if started.has_operators_certificate { &started.public_url } else { &started.local_url };
    if !started.issues {
        return format!("stirca is ready at {url}, serving lists, chains and CRLs");
    }
    let mut text = format!("stirca is ready at {url}\n\n");
    text += &fields([
        ("  Public URL", started.public_url.clone()),
        ("  STIR root", file(data_dir::ROOT)),
        ("  HTTPS trust", file(data_dir::TLS_CA)),
        (
            "  Master key",
            file(data_dir::MASTER_KEY)
                + if started.first {
                    "  (back it up: without it the CA's keys are lost)"
                } else {
                    ""
                },
        ),
    ]);
    if let Some(link) = &started.first_admin_link {
        text += &format!(
            "\nCreate the portal's first admin with this link, which works once:\n\n  {link}\n"
        );
    }
    if let Some(tour) = &started.demo {
        text += &format!(
            "\nSign in at {}/login (your browser will warn of the self-issued certificate):\n\n",
            started.local_url
        );
        text.extend(
            tour.sign_ins.iter().map(|(email, password)| format!("  {email:<20} {password}\n")),
        );
    }
    if started.demo.is_none() && !started.first {
        return text;
    }
    let program = std::env::args()
        .next()
        .filter(|path| path.contains('/'))
        .and_then(|_| std::env::current_exe().ok());
    let folder = program
        .as_ref()
        .and_then(|path| path.parent())
        .map(|folder| format!(" PATH={}:\"$PATH\"", shell_word(&folder.to_string_lossy())));
    text += &format!(
        "\nIn another terminal:\n\n  export STIRCA_DATA_DIR={}{}\n",
        shell_word(&started.data_dir.to_string_lossy()),
        folder.unwrap_or_default()
    );
    match &started.demo {
        None if started.awaits_intermediate => {
            text + "  stirca issuer csr default > intermediate.csr    # for your root to sign; then `stirca issuer import`\n"
        }
        None => {
            text += "  stirca holder add example --name 'Example Telecom' --spc 1234\n  stirca numbers assign example 120255501xx\n";
            text + "  stirca cert issue example --key-out example.key --out example.pem\n"
        }
        Some(tour) => {
            text += "  stirca holder list\n  stirca numbers lookup 12025550112\n";
            if let Some((x5u, list)) = &tour.urls {
                text += &format!(
                    "  curl -s --cacert \"$STIRCA_DATA_DIR/tls-ca.pem\" {list} | openssl asn1parse -inform DER\n"
                );
                text += &format!(
                    "  stirca check {x5u} 12025550112\n  stirca numbers port bluebird 12025550112\n  stirca check {x5u} 12025550112\n"
                );
            }
            text
        }
    }
}

fn shell_word(text: &str) -> String {
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
