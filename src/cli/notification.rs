//! `stirca event` and `stirca webhook`.

use anyhow::{Context, Result};

use super::client::{Client, Paging};
use super::output::{Output, fields, optional, table};
use crate::authority::Page;
use crate::authority::events::{Event, EventFilter};
use crate::authority::webhooks::{NewWebhook, Webhook};
use crate::text::{label, moment};

const HEADINGS: [&str; 5] = ["id", "holder", "url", "pending", "last error"];

#[derive(clap::Subcommand)]
pub enum EventCommand {
    /// List the events of the last 90 days, newest first
    List {
        #[arg(long)]
        holder: Option<String>,
        /// Only those after this one, oldest first
        #[arg(long, value_name = "ID")]
        since: Option<i64>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show an event
    Show { id: i64 },
}

#[derive(clap::Subcommand)]
pub enum WebhookCommand {
    /// Have a holder's events posted to a URL, signed
    Add { holder: String, url: String },
    /// List webhooks
    List {
        #[arg(long)]
        holder: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a webhook
    Show { id: i64 },
    /// Remove a webhook
    Remove { id: i64 },
}

impl EventCommand {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::List { holder, since, paging } => {
                let page = client.list(&["events"], &EventFilter { holder, since }, paging).await?;
                out.list(&page, ["id", "time", "holder", "event"], |event: &Event| {
                    [
                        event.id.to_string(),
                        moment(event.at),
                        event.holder.clone(),
                        event.message.clone(),
                    ]
                })
            }
            Self::Show { id } => {
                let page: Page<Event> = client
                    .query(&["events"], &[("since", id.saturating_sub(1)), ("limit", 1)])
                    .await?;
                let event = page
                    .items
                    .into_iter()
                    .find(|event| event.id == id)
                    .with_context(|| format!("there is no event {id} that you can see"))?;
                out.show(&event, |event| {
                    fields([
                        ("Type", label(&event.kind)),
                        ("Time", moment(event.at)),
                        ("Holder", event.holder.clone()),
                        ("Event", event.message.clone()),
                    ])
                })
            }
        }
    }
}

impl WebhookCommand {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        match self {
            Self::Add { holder, url } => out.show(
                &client.post(&["webhooks"], &NewWebhook { holder, url }).await?,
                |webhook: &Webhook| {
                    format!(
                        "Added webhook {}. Its signing secret is shown only now:\n\n  {}",
                        webhook.id,
                        optional(&webhook.secret)
                    )
                },
            ),
            Self::List { holder, paging } => out.list(
                &client.list(&["webhooks"], &[("holder", holder)], paging).await?,
                HEADINGS,
                row,
            ),
            Self::Show { id } => out
                .show(&client.get(&["webhooks", &id.to_string()]).await?, |webhook| {
                    table(HEADINGS, [row(webhook)])
                }),
            Self::Remove { id } => out
                .show(&client.delete(&["webhooks", &id.to_string()]).await?, |_: &Webhook| {
                    format!("Removed webhook {id}.")
                }),
        }
    }
}

fn row(webhook: &Webhook) -> [String; 5] {
    [
        webhook.id.to_string(),
        webhook.holder.clone(),
        webhook.url.clone(),
        webhook.pending.to_string(),
        optional(&webhook.last_error),
    ]
}
