//! Threads move money between accounts while an auditor checks that the total never changes.
//!
//!     cargo run --example bank

use nearbox::{BoxError, Entity, Error, ErrorKind, Id, Store};

#[derive(Entity)]
struct Account {
    id: Id<Account>,
    cents: i64,
}

const ACCOUNTS: u64 = 10;
const TOTAL: i128 = 10_000;

/// Both accounts change or neither does: an error undoes the deposit that came before it.
fn transfer(store: &Store, from: Id<Account>, to: Id<Account>, cents: i64) -> nearbox::Result<()> {
    store.write(|tx| {
        for (id, change) in [(to, cents), (from, -cents)] {
            let mut account = tx.get(id)?.ok_or_else(|| Error::custom("no such account"))?;
            account.cents += change;
            if account.cents < 0 {
                return Err(Error::custom("insufficient funds"));
            }
            tx.update(&account)?;
        }
        Ok(())
    })
}

/// Makes 100 transfers, and returns how many were declined.
fn teller(store: &Store, number: u64) -> nearbox::Result<u64> {
    let mut declined = 0;
    for turn in 0..100 {
        let (from, to) = (Id::new(1 + (turn * turn + number) % ACCOUNTS), Id::new(1 + turn * 7 % ACCOUNTS));
        match transfer(store, from, to, 50 + 3 * turn as i64) {
            Err(error) if error.kind() == ErrorKind::Custom => declined += 1,
            outcome => outcome?,
        }
    }
    Ok(declined)
}

fn main() -> Result<(), BoxError> {
    let folder = tempfile::tempdir()?;
    let store = Store::builder().entity::<Account>().open(&folder)?;
    let accounts = store.collection::<Account>()?;
    accounts.put_many((0..ACCOUNTS).map(|_| Account { id: Id::NEW, cents: TOTAL as i64 / ACCOUNTS as i64 }))?;

    let start = |number| {
        let store = store.clone();
        std::thread::spawn(move || teller(&store, number))
    };
    let (tellers, mut audits): (Vec<_>, u64) = ((0..4).map(start).collect(), 0);
    while tellers.iter().any(|teller| !teller.is_finished()) {
        // A query reads one snapshot, so it never sees half a transfer.
        assert_eq!(accounts.query().sum(Account::CENTS)?, TOTAL);
        audits += 1;
    }
    let declined = tellers
        .into_iter()
        .map(|teller| teller.join().expect("a teller does not panic"))
        .sum::<nearbox::Result<u64>>()?;
    assert_eq!(accounts.query().sum(Account::CENTS)?, TOTAL);
    println!("400 transfers, {declined} declined. All {audits} audits found {TOTAL} cents.");
    Ok(())
}

#[test]
fn the_total_is_kept() {
    main().unwrap();
}
