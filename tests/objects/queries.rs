use nearbox::{Collection, Entity, ErrorKind, Filter, Id, Store};
use nearbox_tests::{assert_fails, assert_same};

#[derive(Entity, Clone, Debug, PartialEq)]
pub struct Product {
    pub id: Id<Product>,
    pub label: String,
    pub price: Option<f64>,
    pub size: i64,
    #[nearbox(name = "in stock")]
    pub stocked: bool,
}

pub fn products() -> Collection<Product> {
    let rows = [
        ("Bag", Some(2.0), 3),
        ("Straße", None, 1),
        ("ΟΔΟΣ", Some(f64::NAN), 3),
        ("it's 5%", Some(-1.0), i64::MAX),
        ("Bag", Some(9.0), i64::MAX),
    ];
    let products = Store::builder().entity::<Product>().in_memory().unwrap().collection().unwrap();
    products
        .put_many(rows.map(|(label, price, size)| Product {
            id: Id::NEW,
            label: label.into(),
            price,
            size,
            stocked: size == 3,
        }))
        .unwrap();
    products
}

pub fn matching(filter: Filter<Product>) -> Vec<u64> {
    products().query().filter(filter).ids().unwrap().into_iter().map(Id::get).collect()
}

#[test]
fn null_and_nan_match_no_comparison_even_under_not() {
    assert_eq!(matching(Product::PRICE.lt(5.0)), [1, 4]);
    assert_eq!(matching(!Product::PRICE.lt(5.0)), [5]);
    assert_eq!(matching(Product::PRICE.ne(2.0)), [4, 5]);
    assert_eq!(matching(Product::PRICE.is_null() | Product::PRICE.is_nan()), [2, 3]);
    let ordered = products().query().order_by(Product::PRICE).ids().unwrap();
    assert_eq!(ordered, [2, 4, 1, 5, 3].map(Id::new));
}

#[test]
fn ignoring_case_covers_all_of_unicode() {
    assert_eq!(matching(Product::LABEL.ignore_case().eq("STRASSE")), [2]);
    assert_eq!(matching(Product::LABEL.ignore_case().ends_with("δος")), [3]);
    assert_eq!(matching(Product::LABEL.ignore_case().is_in(["bAG", "οδοσ"])), [1, 3, 5]);
    assert_eq!(matching(Product::LABEL.contains("bag")), [0; 0]);
}

#[test]
fn aggregates_are_exact_and_leave_out_null_and_nan() {
    let all = products().query();
    assert_eq!(all.sum(Product::SIZE).unwrap(), 2 * i128::from(i64::MAX) + 7);
    assert_eq!((all.min(Product::PRICE).unwrap(), all.max(Product::PRICE).unwrap()), (Some(-1.0), Some(9.0)));
    assert_eq!((all.sum(Product::PRICE).unwrap(), all.mean(Product::PRICE).unwrap()), (10.0, Some(10.0 / 3.0)));
    assert_eq!(all.distinct(Product::SIZE).unwrap(), [1, 3, i64::MAX]);
    let none = all.filter(Product::SIZE.lt(0));
    assert_eq!(
        (none.sum(Product::SIZE).unwrap(), none.mean(Product::SIZE).unwrap(), none.max(Product::LABEL).unwrap()),
        (0, None, None)
    );
}

#[test]
fn first_views_and_remove_follow_order_offset_and_limit() {
    let products = products();
    let page = products.query().order_by_desc(Product::SIZE).order_by(Product::LABEL).offset(1).limit(2);
    assert_eq!(page.first().unwrap().unwrap().label, "it's 5%");
    let snapshot = products.store().read();
    let views = snapshot.query::<Product>().unwrap().filter(Product::SIZE.eq(3)).views().unwrap();
    assert_same(&views.map(|view| view.unwrap().label()).collect::<Vec<_>>(), &["Bag", "ΟΔΟΣ"], "");
    assert_eq!(page.remove().unwrap(), 2);
    assert_eq!(products.query().ids().unwrap(), [2, 3, 5].map(Id::new));
}

#[test]
fn a_long_chain_works_and_deep_nesting_is_refused() {
    let chain = (0..50_000).fold(Product::SIZE.eq(1), |chain, size| chain.or(Product::SIZE.eq(size + 10)));
    assert_eq!(matching(chain), [2]);
    let nested = (0..50_000).fold(Product::SIZE.eq(1), |inner, _| !inner);
    assert_fails(products().query().filter(nested).count(), ErrorKind::Query, &["64 deep"]);
}

#[test]
fn enums_order_as_declared_and_text_can_ignore_case() {
    #[derive(nearbox::Embedded, Clone, Copy, Debug, PartialEq)]
    enum Urgency {
        Low,
        Medium,
        High,
    }
    #[derive(nearbox::Embedded)]
    struct Step {
        note: Option<u8>,
    }
    #[derive(Entity)]
    struct Job {
        id: Id<Job>,
        #[nearbox(index)]
        urgency: Option<Urgency>,
        #[nearbox(index)]
        name: String,
        steps: Vec<Step>,
    }
    let jobs = Store::builder().entity::<Job>().in_memory().unwrap().collection::<Job>().unwrap();
    for (urgency, name) in
        [(Some(Urgency::High), "b"), (Some(Urgency::Low), "C"), (Some(Urgency::Medium), "B"), (None, "a")]
    {
        let steps = vec![Step { note: None }, Step { note: urgency.map(|_| 1) }];
        jobs.put(&Job { id: Id::NEW, urgency, name: name.into(), steps }).unwrap();
    }
    let ids = |query: nearbox::Query<Job>| query.ids().unwrap().into_iter().map(Id::get).collect::<Vec<_>>();
    assert_eq!(ids(jobs.query().filter(Job::URGENCY.ge(Urgency::Medium))), [1, 3]);
    assert_eq!(ids(jobs.query().filter(Job::URGENCY.between(Urgency::Low, Urgency::Medium))), [2, 3]);
    assert_eq!(ids(jobs.query().filter(!Job::URGENCY.lt(Urgency::Low))), [1, 2, 3]);
    assert_eq!(ids(jobs.query().order_by(Job::URGENCY)), [4, 2, 3, 1]);
    assert_eq!(jobs.query().max(Job::URGENCY).unwrap(), Some(Urgency::High));
    assert!(jobs.query().filter(nearbox::Filter::parse("urgency IN ('Hihg')").unwrap()).count().is_err());

    assert_eq!(ids(jobs.query().order_by(Job::NAME.ignore_case())), [4, 1, 3, 2]);
    assert_eq!(jobs.query().distinct(Job::NAME.ignore_case()).unwrap(), ["a", "b", "C"]);
    assert_eq!(ids(jobs.query().filter(Job::STEPS.then(Step::NOTE).is_not_null())), [1, 2, 3]);
    assert_eq!(ids(jobs.query().filter(nearbox::Filter::parse("steps.note IS NOT NULL").unwrap())), [1, 2, 3]);
}
