//! The command line. Apart from `serve` and the offline commands, it is a client of the JSON API.

mod acme;
mod application;
mod audit;
mod call;
mod cert;
mod check;
mod client;
mod delegation;
mod fetching;
mod holder;
mod impact;
mod input;
mod inspect;
mod issuer;
mod job;
mod maintenance;
mod notification;
mod numbers;
mod output;
mod root;
mod serve;
mod sign;
mod signing;
mod token;
mod user;
mod verify;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use client::Client;
use output::Output;

use crate::server::Config;

const AFTER_HELP: &str = "\
HOLDER is a handle or a service provider code.
NUMBERS is a comma-separated list, or @FILE. An item is a number (+1 202 555 0100), a range
(12025550100..12025550199) or a block (120255501xx).

Commands find the server through --data-dir on its own machine, or anywhere through STIRCA_URL,
STIRCA_TOKEN and STIRCA_TLS_CA. To look around first, run `stirca serve --demo`.";

/// A certification authority for telephone numbers (STIR, RFC 8226)
#[derive(Parser)]
#[command(name = "stirca", version, after_help = AFTER_HELP, max_term_width = 110)]
struct Cli {
    /// Print one JSON document
    #[arg(long, global = true)]
    json: bool,
    /// The server's data directory, on its own machine [env: STIRCA_DATA_DIR] [default: ~/.local/share/stirca]
    #[arg(long, global = true, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the CA, its repository and its portal
    Serve(Box<Config>),
    /// Carriers, enterprises and people who have numbers
    #[command(subcommand)]
    Holder(holder::Command),
    /// The ledger of who holds each number
    #[command(subcommand)]
    Numbers(numbers::Command),
    /// Numbers that one holder lets another use
    #[command(subcommand)]
    Delegation(delegation::Command),
    /// Certificates
    #[command(subcommand)]
    Cert(cert::Command),
    /// Roots, each with its intermediates
    #[command(subcommand)]
    Issuer(issuer::Command),
    /// Credentials for ACME clients
    #[command(subcommand)]
    Acme(acme::Command),
    /// The service's signing of holders' calls
    #[command(subcommand)]
    Signing(signing::Command),
    /// People who sign in to the portal
    #[command(subcommand)]
    User(user::Command),
    /// Carriers' applications to enrol
    #[command(subcommand)]
    Application(application::Command),
    /// API tokens
    #[command(subcommand)]
    Token(token::Command),
    /// What holders need to hear about
    #[command(subcommand)]
    Event(notification::EventCommand),
    /// URLs that receive a holder's events
    #[command(subcommand)]
    Webhook(notification::WebhookCommand),
    /// The record of every change and refusal
    #[command(subcommand)]
    Audit(audit::Command),
    /// Work that falls due later
    #[command(subcommand)]
    Job(job::Command),
    /// Save everything but the master key, whether or not the server is running
    Backup(maintenance::Backup),
    /// Load a backup into a new data directory, or into an empty outside database
    Restore(maintenance::Restore),
    /// The key under which the CA's keys are stored
    #[command(subcommand)]
    MasterKey(maintenance::MasterKey),
    /// An offline root
    #[command(subcommand)]
    Root(root::Command),
    /// Sign a call with your own key
    Sign(Box<sign::Arguments>),
    /// Verify a call, and show each check
    Verify(Box<verify::Arguments>),
    /// Make a SIP message fit to pass on, and learn what a response says of your signatures
    Forward(call::Forward),
    /// Ask, as an outside verifier would, whether a certificate may speak for a number now
    Check(check::Arguments),
    /// Explain a certificate, chain, CSR, TN list, CRL, OCSP message or Identity value
    Inspect(inspect::Inspect),
    /// Apply the rules that guard issuance to anyone's certificate or chain
    Lint(inspect::Lint),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

/// What every command is given.
struct Context {
    out: Output,
    data_dir: Option<PathBuf>,
}

/// A negative verdict, which has already been printed.
#[derive(Debug, thiserror::Error)]
#[error("the verdict is negative")]
struct Negative;

/// Runs the `stirca` command with this process's arguments. Exit 0 is success, 1 a refusal or a
/// negative verdict, and 2 wrong usage.
pub fn run() -> ExitCode {
    let Cli { json, data_dir, command } = Cli::parse();
    let context = Context { out: Output { json }, data_dir };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    match runtime
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(dispatch(command, &context)))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if !error.is::<Negative>() {
                context.out.error(&error);
            }
            ExitCode::FAILURE
        }
    }
}

async fn dispatch(command: Command, context: &Context) -> Result<()> {
    let (out, client) = (context.out, || Client::new(context));
    match command {
        Command::Serve(config) => serve::run(*config, context).await,
        Command::Holder(command) => command.run(&client()?, out).await,
        Command::Numbers(command) => command.run(&client()?, out).await,
        Command::Delegation(command) => command.run(&client()?, out).await,
        Command::Cert(command) => command.run(&client()?, out).await,
        Command::Issuer(command) => command.run(&client()?, out).await,
        Command::User(command) => command.run(&client()?, out).await,
        Command::Application(command) => command.run(&client()?, out).await,
        Command::Token(command) => command.run(&client()?, out).await,
        Command::Event(command) => command.run(&client()?, out).await,
        Command::Webhook(command) => command.run(&client()?, out).await,
        Command::Audit(command) => command.run(&client()?, out).await,
        Command::Job(command) => command.run(&client()?, out).await,
        Command::Acme(command) => command.run(&client()?, out).await,
        Command::Inspect(arguments) => arguments.run(context).await,
        Command::Lint(arguments) => arguments.run(out),
        Command::Backup(arguments) => arguments.run(context).await,
        Command::Restore(arguments) => arguments.run(context).await,
        Command::MasterKey(command) => command.run(context).await,
        Command::Root(command) => command.run(out),
        Command::Signing(command) => command.run(&client()?, out).await,
        Command::Sign(arguments) => arguments.run(context).await,
        Command::Verify(arguments) => arguments.run(context).await,
        Command::Forward(arguments) => arguments.run(out),
        Command::Check(arguments) => arguments.run(context).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "stirca", &mut script);
            output::write(&script);
            Ok(())
        }
    }
}

impl Context {
    /// The data directory named by the flag or the variable, or else the default one.
    fn data_dir(&self) -> PathBuf {
        self.data_dir
            .clone()
            .or(std::env::var_os("STIRCA_DATA_DIR").map(Into::into))
            .unwrap_or_else(|| crate::server::data_dir::default_path(false))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_commands_are_consistent_and_every_serve_flag_has_a_variable() {
        Cli::command().debug_assert();
        for flag in Config::command().get_arguments() {
            let variable =
                format!("STIRCA_{}", flag.get_long().unwrap().to_uppercase().replace('-', "_"));
            assert_eq!(flag.get_env(), Some(variable.as_ref()));
        }
    }
}
