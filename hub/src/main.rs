//! The `nearbox-hub` command.
#![forbid(unsafe_code)]

use std::env::{self, VarError};
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::Parser;
use nearbox_hub::{Config, Hub};

const SECRETS: &str = "Secrets come from the environment, because other users can see arguments:
  NEARBOX_SYNC_SECRET     gives access to every space
  NEARBOX_JWT_SECRET      checks tokens that are signed by HMAC
  NEARBOX_ADMIN_PASSWORD  turns on the page /admin";

#[derive(Parser)]
#[command(name = "nearbox-hub", version, long_about = None, after_help = SECRETS)]
#[command(about = "Syncs Nearbox stores. Devices connect to ws://ADDRESS/SPACE.")]
struct Arguments {
    #[command(flatten)]
    config: Config,
}

fn secret(name: &str) -> Result<Option<String>> {
    match env::var(name) {
        Err(VarError::NotUnicode(_)) => bail!("{name} is not valid UTF-8"),
        value => Ok(value.ok()),
    }
}

fn run(mut config: Config) -> Result<()> {
    config.secret = secret("NEARBOX_SYNC_SECRET")?;
    config.jwt_secret = secret("NEARBOX_JWT_SECRET")?;
    config.admin_password = secret("NEARBOX_ADMIN_PASSWORD")?;
    let scheme = if config.tls_cert.is_some() { "wss" } else { "ws" };
    let hub = Hub::start(config)?;
    let address = hub.address();
    hub.run_until_signal(|| println!("Listening on {scheme}://{address}"))
}

fn main() -> ExitCode {
    env_logger::Builder::from_env(env_logger::Env::default().default_filter_or("warn")).init();
    match run(Arguments::parse().config) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("error: {failure:#}");
            ExitCode::FAILURE
        }
    }
}
