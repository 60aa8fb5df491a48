//! A hub's spaces in PostgreSQL, which any number of hubs can share.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use postgres::config::SslMode;
use postgres::fallible_iterator::FallibleIterator;
use postgres::types::Type;
use postgres::{Client, IsolationLevel, NoTls, Transaction};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{Reader, Storage, Writes};

const MOST_CONNECTIONS: usize = 16;
const CHANNEL: &str = "nearbox";
/// How much one statement writes.
const STATEMENT_BYTES: usize = 4 << 20;

/// The lock keeps two hubs that start together from creating the tables at once.
const TABLES: &str = "
    BEGIN;
    SELECT pg_advisory_xact_lock(7411);
    CREATE TABLE IF NOT EXISTS nearbox_spaces (
        id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
        name text NOT NULL UNIQUE
    );
    CREATE TABLE IF NOT EXISTS nearbox_entries (
        space integer NOT NULL,
        key bytea NOT NULL,
        value bytea NOT NULL,
        PRIMARY KEY (space, key)
    );
    COMMIT";

/// An acknowledged commit must be durable, whatever the database's default. And a hub that has vanished in the middle of a
/// transaction must not keep its space locked.
const SESSION: &str = "
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
    SET idle_in_transaction_session_timeout = '5min'";

const SCAN: &str = "
    SELECT key, value FROM (
        SELECT key, value, sum(octet_length(value)) OVER (ORDER BY key) - octet_length(value) AS bytes_before
        FROM (SELECT key, value FROM nearbox_entries WHERE space = $1 AND key >= $2 AND key < $3 ORDER BY key LIMIT $4) AS firsts
    ) AS counted WHERE bytes_before < $5 ORDER BY key";

const WRITE: &str = "
    WITH given AS (SELECT * FROM unnest($2, $3) AS given (key, value)),
    removed AS (DELETE FROM nearbox_entries WHERE space = $1 AND key = ANY (ARRAY(SELECT key FROM given WHERE value IS NULL)))
    INSERT INTO nearbox_entries SELECT $1, key, value FROM given WHERE value IS NOT NULL
    ON CONFLICT (space, key) DO UPDATE SET value = excluded.value";

pub(super) struct Postgres {
    config: postgres::Config,
    pool: Mutex<Pool>,
    returned: Condvar,
}

#[derive(Default)]
struct Pool {
    idle: Vec<Client>,
    lent: usize,
}

/// A place in the pool. It is given back when this is dropped, also in a panic.
struct Loan<'a> {
    postgres: &'a Postgres,
    client: Option<Client>,
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        let mut pool = self.postgres.pool.lock().unwrap_or_else(PoisonError::into_inner);
        pool.lent -= 1;
        pool.idle.extend(self.client.take());
        self.postgres.returned.notify_one();
    }
}

impl Postgres {
    pub fn connect(url: &str) -> Result<Postgres> {
        // The URL may hold a password, so it is not quoted.
        let mut config: postgres::Config = url.parse().map_err(|_| anyhow!("the postgres:// URL is malformed"))?;
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_connect_timeout().is_none() {
            config.connect_timeout(Duration::from_secs(10));
        }
        config.application_name("nearbox-hub").keepalives_idle(Duration::from_secs(30));
        let postgres = Postgres { config, pool: Mutex::default(), returned: Condvar::new() };
        postgres
            .with_client(|client| Ok(client.batch_execute(TABLES)?))
            .context("cannot use the PostgreSQL database")?;
        Ok(postgres)
    }

    fn new_client(&self) -> Result<Client> {
        let mut client = match self.config.get_ssl_mode() {
            SslMode::Require => self.config.connect(MakeRustlsConnect::new(crate::tls::client_config()?))?,
            _ => self.config.connect(NoTls)?,
        };
        client.batch_execute(SESSION)?;
        Ok(client)
    }

    /// After a failure the other connections are closed too, since the database may have been restarted.
    fn with_client<R>(&self, work: impl FnOnce(&mut Client) -> Result<R>) -> Result<R> {
        let pool = self.pool.lock().unwrap_or_else(PoisonError::into_inner);
        let mut pool = self
            .returned
            .wait_while(pool, |pool| pool.lent == MOST_CONNECTIONS)
            .unwrap_or_else(PoisonError::into_inner);
        pool.lent += 1;
        let idle = pool.idle.pop();
        drop(pool);
        let mut loan = Loan { postgres: self, client: None };
        let mut client = idle.map_or_else(|| self.new_client(), Ok)?;
        let outcome = work(&mut client);
        if outcome.is_ok() {
            loan.client = Some(client);
        } else {
            let _closed = std::mem::take(&mut self.pool.lock().unwrap_or_else(PoisonError::into_inner).idle);
        }
        outcome
    }
}

struct View<'a> {
    tx: Transaction<'a>,
    space: Option<i32>,
}

fn find_space(tx: &mut Transaction<'_>, statement: &str, name: &str) -> Result<Option<i32>> {
    Ok(tx.query_typed(statement, &[(&name, Type::TEXT)])?.first().map(|row| row.get(0)))
}

impl Reader for View<'_> {
    fn get(&mut self, keys: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>> {
        let statement = "SELECT key, value FROM nearbox_entries WHERE space = $1 AND key = ANY ($2)";
        let mut found: HashMap<Vec<u8>, Vec<u8>> = HashMap::new();
        for keys in keys.chunks(10_000) {
            let rows = self.tx.query_typed(statement, &[(&self.space, Type::INT4), (&keys, Type::BYTEA_ARRAY)])?;
            found.extend(rows.iter().map(|row| (row.get(0), row.get(1))));
        }
        Ok(keys.iter().map(|key| found.get(key).cloned()).collect())
    }

    fn scan(&mut self, start: &[u8], end: &[u8], most: usize, most_bytes: usize) -> Result<Vec<(Vec<u8>, Vec<u8>)>> {
        let [most, most_bytes] = [most, most_bytes].map(|limit| i64::try_from(limit).unwrap_or(i64::MAX));
        let rows = self.tx.query_typed(
            SCAN,
            &[
                (&self.space, Type::INT4),
                (&start, Type::BYTEA),
                (&end, Type::BYTEA),
                (&most, Type::INT8),
                (&most_bytes, Type::INT8),
            ],
        )?;
        Ok(rows.iter().map(|row| (row.get(0), row.get(1))).collect())
    }
}

impl Storage for Postgres {
    fn read(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<()>) -> Result<()> {
        self.with_client(|client| {
            let mut tx =
                client.build_transaction().isolation_level(IsolationLevel::RepeatableRead).read_only(true).start()?;
            let space = find_space(&mut tx, "SELECT id FROM nearbox_spaces WHERE name = $1", space)?;
            work(&mut View { tx, space })
        })
    }

    /// The space's row stays locked until the commit, so versions become visible in their order.
    fn write(&self, space: &str, work: &mut dyn FnMut(&mut dyn Reader) -> Result<Writes>) -> Result<()> {
        const LOCK: &str = "SELECT id FROM nearbox_spaces WHERE name = $1 FOR UPDATE";
        const CREATE: &str = "INSERT INTO nearbox_spaces (name) VALUES ($1)
                              ON CONFLICT (name) DO UPDATE SET name = excluded.name RETURNING id";
        self.with_client(|client| {
            // At this level, each statement after the lock sees all that its last holder has committed.
            let mut tx = client.build_transaction().isolation_level(IsolationLevel::ReadCommitted).start()?;
            let id = match find_space(&mut tx, LOCK, space)? {
                None => find_space(&mut tx, CREATE, space)?,
                found => found,
            };
            let mut view = View { tx, space: id };
            let mut writes = work(&mut view)?.into_iter().peekable();
            if writes.peek().is_none() {
                return Ok(());
            }
            while writes.peek().is_some() {
                let (mut keys, mut values, mut bytes) = (Vec::new(), Vec::new(), 0);
                while bytes < STATEMENT_BYTES
                    && let Some((key, value)) = writes.next()
                {
                    bytes += key.len() + value.as_ref().map_or(0, Vec::len);
                    keys.push(key);
                    values.push(value);
                }
                view.tx.query_typed(
                    WRITE,
                    &[(&id, Type::INT4), (&keys, Type::BYTEA_ARRAY), (&values, Type::BYTEA_ARRAY)],
                )?;
            }
            view.tx.query_typed("SELECT pg_notify($1, $2)", &[(&CHANNEL, Type::TEXT), (&space, Type::TEXT)])?;
            Ok(view.tx.commit()?)
        })
    }

    fn spaces(&self) -> Result<Vec<String>> {
        let statement = "SELECT name FROM nearbox_spaces ORDER BY name COLLATE \"C\"";
        self.with_client(|client| Ok(client.query(statement, &[])?.iter().map(|row| row.get(0)).collect()))
    }

    fn check(&self) -> Result<()> {
        self.with_client(|client| Ok(client.batch_execute("SELECT 1")?))
    }

    fn listen(&self, hint: &mut dyn FnMut(Option<&str>) -> bool) -> Result<()> {
        let mut client = self.new_client()?;
        client.batch_execute(&format!("LISTEN {CHANNEL}"))?;
        loop {
            let notification = client.notifications().timeout_iter(Duration::from_secs(1)).next()?;
            anyhow::ensure!(!client.is_closed(), "the connection has closed");
            if !hint(notification.as_ref().map(postgres::Notification::payload)) {
                return Ok(());
            }
        }
    }

    fn is_shared(&self) -> bool {
        true
    }
}
