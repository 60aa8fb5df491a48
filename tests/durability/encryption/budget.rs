//! The store's own count of decrypted bytes. The benchmark measures the process.

use std::sync::atomic::{AtomicBool, Ordering};

use nearbox::{Entity, Id, Result, Store};

use super::KEY;

const BUDGET: usize = 1 << 20;
const COUNT: u64 = 5000;

#[derive(Entity, Clone, Debug, PartialEq)]
struct Page {
    id: Id<Page>,
    number: u64,
    text: String,
    #[nearbox(vector(dims = 2, metric = "l2"))]
    at: Vec<f32>,
}

fn page(number: u64) -> Page {
    Page { id: Id::new(number), number, text: format!("{number:.<2100}"), at: vec![number as f32, 0.0] }
}

/// Ten times the budget.
fn book() -> Store {
    let store = Store::builder().entity::<Page>().key(KEY).decryption_budget(BUDGET).in_memory().unwrap();
    store.collection::<Page>().unwrap().put_many((1..=COUNT).map(page)).unwrap();
    store
}

#[test]
fn scans_of_a_large_store_stay_within_the_budget() -> Result<()> {
    let store = book();
    let is_within = || store.stats().decrypted_bytes <= BUDGET as u64;
    // What a snapshot has decrypted stays while it lives, so the count afterwards is also the highest.
    let snapshot = store.read();
    let pages = snapshot.collection::<Page>()?;
    let mut seen = 0;
    pages.query().for_each(|view| {
        seen += 1;
        assert_eq!(view.text(), page(seen).text);
        Ok::<(), nearbox::Error>(())
    })?;
    assert!(seen == COUNT && is_within());
    assert_eq!(pages.query().filter(Page::TEXT.contains("77.")).count()?, 50);
    assert_eq!(pages.query().sum(Page::NUMBER)?, i128::from(COUNT * (COUNT + 1) / 2));
    assert_eq!(pages.query().max(Page::TEXT)?, Some(page(999).text));
    assert_eq!(pages.query().order_by_desc(Page::NUMBER).first()?, Some(page(COUNT)));
    assert!(pages.all()?.into_iter().eq((1..=COUNT).map(page)));
    assert!((1..=COUNT).all(|number| pages.get(Id::new(number)).unwrap() == Some(page(number))));
    assert!(is_within(), "{:?}", store.stats().decrypted_bytes);
    Ok(())
}

#[test]
fn loading_searching_and_verifying_stay_near_the_budget() -> Result<()> {
    let store = Store::builder().entity::<Page>().key(KEY).decryption_budget(BUDGET).in_memory()?;
    let pages = store.collection::<Page>()?;
    let work = || -> Result<()> {
        pages.put_many((1..=COUNT).map(page))?;
        pages.put_many((1..=COUNT).map(|number| Page { at: vec![0.0, number as f32], ..page(number) }))?;
        assert_eq!(pages.query().nearest(Page::AT, &[0.0, 0.0], 3000).find()?.len(), 3000);
        store.verify().and(store.compact())
    };
    let mut most = 0;
    std::thread::scope(|scope| {
        let worker = scope.spawn(work);
        while !worker.is_finished() {
            most = most.max(store.stats().decrypted_bytes);
            std::thread::yield_now();
        }
        worker.join().unwrap()
    })?;
    // The index holds on to the vectors that it calibrates itself with.
    assert!(0 < most && most < 3 * BUDGET as u64, "{most}");
    Ok(())
}

#[test]
fn views_stay_for_their_snapshot_and_their_memory_goes_with_it() -> Result<()> {
    let store = book();
    let snapshot = store.read();
    let views = snapshot.collection::<Page>()?.query().views()?.collect::<Result<Vec<_>>>()?;
    assert!(store.stats().decrypted_bytes > 10 * BUDGET as u64);
    store.collection::<Page>()?.remove_all().and(store.compact())?;
    assert!(
        views.iter().zip(1..).all(|(view, number)| view.text() == page(number).text && view.at()[0] == number as f32)
    );
    drop(snapshot);
    store.finish_upkeep()?;
    assert!(store.stats().decrypted_bytes <= BUDGET as u64);
    Ok(())
}

#[test]
fn threads_search_and_read_rightly_while_generations_come_and_go() {
    let store = book();
    let pages = store.collection::<Page>().unwrap();
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for seed in 0..3 {
            let (pages, is_done) = (&pages, &is_done);
            scope.spawn(move || {
                let mut random = fastrand::Rng::with_seed(seed);
                while !is_done.load(Ordering::Relaxed) {
                    let wanted = page(random.u64(1..=COUNT));
                    let hits = pages.query().nearest(Page::AT, &wanted.at, 20).exact().find().unwrap();
                    assert!(hits[0].object == wanted && hits.iter().all(|hit| hit.object == page(hit.id.get())));
                    assert!(hits.iter().all(|hit| hit.distance == hit.id.get().abs_diff(wanted.number) as f64));
                }
            });
        }
        let outcome = (1..=600).try_for_each(|number| pages.put(&page(number * 7)).map(drop));
        let outcome = outcome.and(store.change_data_key()).and(store.decrypt()).and(store.encrypt(KEY));
        is_done.store(true, Ordering::Relaxed);
        outcome.unwrap();
    });
}
