//! The `nearbox` command: import, search, export, upkeep and a web inspector, for any store.
#![forbid(unsafe_code)]

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};

use nearbox_cli::commands::{delete, encryption, export, info, outbox, query, search, sync, upkeep};
use nearbox_cli::{import, inspector, secrets, terminal};

/// Import, search, export and look after Nearbox stores.
#[derive(Parser)]
#[command(name = "nearbox", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    secret: secrets::Options,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Add records and vectors from files, creating the store and the collection if need be
    Import(import::Options),
    /// Change the type of a stored field, make it one of vectors, or add an index
    Convert(import::retype::Options),
    /// Find objects by their words, by their nearness to a vector or to another object, or by both
    Search(search::Options),
    /// List or count objects
    Query(query::Options),
    /// Remove objects
    Delete(delete::Options),
    /// Write objects to a file
    Export(export::Options),
    /// Show the collections, their sizes, fields and indexes
    Info(info::Options),
    /// Browse the store in a web page
    Inspect(inspector::Options),
    /// Send the edits of the synced collections to a hub, and receive those of other devices
    Sync(sync::Options),
    /// List the edits that have yet to be sent
    Pending(outbox::PendingOptions),
    /// List the transactions that the hub has rejected
    Rejections(outbox::RejectionsOptions),
    /// Forget rejected transactions
    Dismiss(outbox::DismissOptions),
    /// Check every checksum, reference and index
    Verify {
        /// The store's folder
        store: PathBuf,
    },
    /// Rewrite the store at its smallest
    Compact {
        /// The store's folder
        store: PathBuf,
    },
    /// Copy the store, also while an application writes to it
    Backup(upkeep::Copying),
    /// Replace a store with a backup of it
    Restore(upkeep::Restoring),
    /// Copy what is readable from a damaged store
    Salvage(upkeep::Copying),
    /// Encrypt a plain store with a password or a key
    Encrypt {
        /// The store's folder
        store: PathBuf,
    },
    /// Make an encrypted store a plain one
    Decrypt {
        /// The store's folder
        store: PathBuf,
    },
    /// Give an encrypted store another password or key, at once
    ChangePassword(encryption::NewSecret),
    /// Encrypt all of a store again, so that old copies of its key file no longer open it
    ChangeDataKey {
        /// The store's folder
        store: PathBuf,
    },
    /// Print a script with which a shell completes commands and options
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

const EXAMPLES: &str = "Examples:
  nearbox import shop.nearbox products products.csv --vectors embeddings.npy --index brand
  nearbox search shop.nearbox products --like 42 --where \"brand = 'Acme' AND price < 50\"
  nearbox convert shop.nearbox products --full-text name
  nearbox search shop.nearbox products --words \"red boots\"
  nearbox inspect shop.nearbox";

fn run(Arguments { command, secret }: Arguments, out: &mut (impl Write + Send)) -> Result<()> {
    secret.adopt()?;
    match command {
        Command::Import(options) => import::run(&options, out),
        Command::Convert(options) => import::retype::run(&options, out),
        Command::Search(options) => search::run(&options, out),
        Command::Query(options) => query::run(&options, out),
        Command::Delete(options) => delete::run(&options, out),
        Command::Export(options) => export::run(&options, out),
        Command::Info(options) => info::run(&options, out),
        Command::Inspect(options) => inspector::run(&options, out),
        Command::Sync(options) => sync::run(&options, out),
        Command::Pending(options) => outbox::pending(&options, out),
        Command::Rejections(options) => outbox::rejections(&options, out),
        Command::Dismiss(options) => outbox::dismiss(&options, out),
        Command::Verify { store } => upkeep::verify(&store, out),
        Command::Compact { store } => upkeep::compact(&store, out),
        Command::Backup(options) => upkeep::backup(&options, out),
        Command::Restore(options) => upkeep::restore(&options, out),
        Command::Salvage(options) => upkeep::salvage(&options, out),
        Command::Encrypt { store } => encryption::encrypt(&store, out),
        Command::Decrypt { store } => encryption::decrypt(&store, out),
        Command::ChangePassword(options) => encryption::change_password(&options, out),
        Command::ChangeDataKey { store } => encryption::change_data_key(&store, out),
        Command::Completions { shell } => print_completions(shell, out),
    }?;
    Ok(out.flush()?)
}

fn print_completions(shell: clap_complete::Shell, out: &mut impl Write) -> Result<()> {
    // The generator panics if it cannot write, as when a pipe closes early.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "nearbox", &mut script);
    Ok(out.write_all(&script)?)
}

fn main() -> ExitCode {
    let is_closed_pipe = |cause: &io::Error| cause.kind() == io::ErrorKind::BrokenPipe;
    match run(Arguments::parse(), &mut BufWriter::new(io::stdout())) {
        Err(failure) if !failure.chain().any(|cause| cause.downcast_ref().is_some_and(is_closed_pipe)) => {
            terminal::tell("error", &terminal::described(&failure));
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
