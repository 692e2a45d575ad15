//! `stirca token`.

use anyhow::Result;

use super::client::{Client, Paging};
use super::output::{Output, optional, table};
use crate::authority::tokens::{NewToken, Token, TokenRole};
use crate::text::{label, moment};

const HEADINGS: [&str; 5] = ["id", "name", "role", "holder", "status"];

#[derive(clap::Subcommand)]
pub enum Command {
    /// Create a token that is limited to one holder, or one for an admin or an auditor
    #[command(group = clap::ArgGroup::new("role").required(true).args(["holder", "admin", "auditor"]))]
    Create {
        holder: Option<String>,
        /// It may do everything
        #[arg(long)]
        admin: bool,
        /// It may read everything, and change nothing
        #[arg(long)]
        auditor: bool,
        /// What it is for; the audit log shows this
        #[arg(long, value_name = "TEXT")]
        name: Option<String>,
        /// When it expires: a time, a date or a duration [default: never]
        #[arg(long, value_name = "DATE")]
        until: Option<String>,
    },
    /// List tokens, newest first
    List {
        #[arg(long)]
        holder: Option<String>,
        #[command(flatten)]
        paging: Paging,
    },
    /// Show a token, without its secret
    Show { id: i64 },
    /// Revoke a token
    Revoke { id: i64 },
}

impl Command {
    pub async fn run(self, client: &Client, out: Output) -> Result<()> {
        let one = |token: &Token| table(HEADINGS, [row(token)]);
        match self {
            Self::Create { holder, admin, auditor, name, until } => {
                let role = [(admin, TokenRole::Admin), (auditor, TokenRole::Auditor)]
                    .into_iter()
                    .find(|(chosen, _)| *chosen)
                    .map_or(TokenRole::Holder, |(_, role)| role);
                out.show(
                    &client.post(&["tokens"], &NewToken { role, holder, name, until }).await?,
                    |token: &Token| {
                        format!(
                            "{}\nIt is shown only now:\n\n  export STIRCA_TOKEN={}",
                            one(token),
                            optional(&token.token)
                        )
                    },
                )
            }
            Self::List { holder, paging } => out.list(
                &client.list(&["tokens"], &[("holder", holder)], paging).await?,
                HEADINGS,
                row,
            ),
            Self::Show { id } => out.show(&client.get(&["tokens", &id.to_string()]).await?, one),
            Self::Revoke { id } => {
                out.show(&client.delete(&["tokens", &id.to_string()]).await?, one)
            }
        }
    }
}

fn row(token: &Token) -> [String; 5] {
    let status = match (token.revoked_at, token.expires_at) {
        (Some(at), _) => format!("revoked at {}", moment(at)),
        (None, Some(at)) => format!("until {}", moment(at)),
        (None, None) => "active".to_owned(),
    };
    [token.id.to_string(), token.name.clone(), label(&token.role), optional(&token.holder), status]
}
