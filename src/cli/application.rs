//! `stirca application`.

use anyhow::Result;

use super::client::{Client, Paging};
use super::output::{Output, fields, optional};
use crate::authority::enrolment::applications::{Application, ApplicationState, Decision};
use crate::text::{label, moment};

#[derive(clap::Subcommand)]
pub enum Command {
    /// List applications, newest first
    List {
        #[arg(long)]
        state: Option<ApplicationState>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show an application
    Show { id: i64 },
    /// Make the applicant an owner of the holder with that SPC
    Approve { id: i64 },
    /// Reject an application
    Reject {
        id: i64,
        /// Shown to the applicant
        #[arg(long, value_name = "TEXT")]
        reason: String,
    },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let (id, decision) = match self {
            Self::List { state, paging } => {
                let page = client.list(&["applications"], &[("state", state)], paging).await?;
                return out.list(
                    &page,
                    ["id", "spc", "organisation", "applicant", "state"],
                    |item: &Application| {
                        [
                            item.id.to_string(),
                            item.spc.clone(),
                            item.organization.clone(),
                            item.email.clone(),
                            label(&item.state),
                        ]
                    },
                );
            }
            Self::Show { id } => {
                return out.show(&client.get(&["applications", &id.to_string()]).await?, describe);
            }
            Self::Approve { id } => (id, Decision { approve: true, reason: None }),
            Self::Reject { id, reason } => (id, Decision { approve: false, reason: Some(reason) }),
        };
        out.show(
            &client.post(&["applications", &id.to_string(), "decision"], &decision).await?,
            describe,
        )
    }
}

fn describe(application: &Application) -> String {
    fields([
        ("Organisation", format!("{}, {}", application.organization, application.country)),
        ("Claims the SPC", format!("{0} (see `stirca holder show {0}`)", application.spc)),
        ("Applicant", format!("{} <{}>, not verified", application.applicant, application.email)),
        ("Submitted", moment(application.created_at)),
        ("State", label(&application.state)),
        ("Reason", optional(&application.reason)),
    ])
}
