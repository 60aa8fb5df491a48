use nearbox::{Collection, Entity, ErrorKind, Filter, Id, Store};
use nearbox_tests::assert_fails;

#[derive(Entity, Clone, Debug, Default, PartialEq)]
#[nearbox(unique(shelf, slot))]
struct Animal {
    id: Id<Animal>,
    #[nearbox(index)]
    name: String,
    #[nearbox(index)]
    legs: u8,
    #[nearbox(unique)]
    chip: Option<String>,
    #[nearbox(index)]
    foods: Vec<String>,
    shelf: Option<i32>,
    slot: i32,
    mother: Option<Id<Animal>>,
}

fn zoo(animals: impl IntoIterator<Item = Animal>) -> Collection<Animal> {
    let zoo = Store::builder().entity::<Animal>().in_memory().unwrap().collection().unwrap();
    zoo.put_many(animals).unwrap();
    zoo
}

fn named(name: &str) -> Animal {
    Animal { name: name.to_owned(), ..Animal::default() }
}

fn chipped(name: &str, chip: &str) -> Animal {
    Animal { chip: Some(chip.to_owned()), ..named(name) }
}

#[test]
fn a_bound_above_every_string_finds_them_all() {
    assert_eq!(zoo(["b", "c", "d"].map(named)).query().filter(Animal::NAME.le("e")).find().unwrap().len(), 3);
}

#[test]
fn range_ends_are_exact_among_repeats() {
    let zoo = zoo([0, 1, 1, 2, 3, 0, 2, 3].map(|legs| Animal { legs, ..Animal::default() }));
    let legs = |filter| {
        zoo.query()
            .filter(filter)
            .order_by(Animal::LEGS)
            .find()
            .unwrap()
            .iter()
            .map(|animal| animal.legs)
            .collect::<Vec<_>>()
    };
    assert_eq!(legs(Animal::LEGS.between(1, 1)), [1, 1]);
    assert_eq!(legs(Animal::LEGS.lt(3)), [0, 0, 1, 1, 2, 2]);
}

#[test]
fn an_index_does_not_hide_other_cases() {
    let zoo = zoo(["OTTER", "Otter", "Ölçü"].map(named));
    let count = |name: &str| zoo.query().filter(Animal::NAME.ignore_case().eq(name)).count().unwrap();
    assert_eq!((count("otter"), count("ölçü")), (2, 1));
}

#[test]
fn a_unique_index_refuses_a_second_holder_and_exempts_null() {
    let zoo = zoo([chipped("a", "1"), named("b"), named("c")]);
    assert_fails(zoo.put(&chipped("d", "1")), ErrorKind::Unique, &["chip", "object 1", "'1'"]);
    assert_fails(zoo.put_many([chipped("e", "2"), chipped("f", "2")]), ErrorKind::Unique, &["'2'"]);
    let shelved = |slot| Animal { shelf: Some(1), slot, ..Animal::default() };
    zoo.put_many([shelved(1), shelved(2)]).unwrap();
    assert_fails(zoo.put(&shelved(2)), ErrorKind::Unique, &["shelf, slot", "1, 2"]);
    zoo.put_many([Animal { id: Id::new(1), ..named("a") }, chipped("g", "1")]).unwrap();
    assert_eq!(zoo.query().filter(Animal::CHIP.eq("1")).first().unwrap().unwrap().name, "g");
}

#[test]
fn put_by_a_unique_key_keeps_the_id_and_the_relations() {
    let zoo = zoo([chipped("old", "1"), Animal { mother: Some(Id::new(1)), ..named("cub") }]);
    assert_eq!(zoo.put_by(Animal::CHIP, &chipped("new", "1")).unwrap().get(), 1);
    assert_eq!(zoo.put_by(Animal::CHIP, &chipped("other", "2")).unwrap().get(), 3);
    assert_eq!(zoo.query().filter(Animal::NAME.eq("old")).count().unwrap(), 0);
    assert_eq!(zoo.query().filter(Animal::MOTHER.matches(Animal::NAME.eq("new"))).ids().unwrap(), [Id::new(2)]);
    assert_fails(zoo.put_by(Animal::NAME, &named("x")), ErrorKind::Query, &["unique"]);
    zoo.store().verify().unwrap();
}

#[test]
fn the_planner_uses_indexes_for_equality_ranges_elements_and_order() {
    let animal = |at: i32| Animal {
        legs: at as u8,
        foods: vec![format!("f{at}")],
        shelf: Some(at / 10),
        slot: at,
        ..named(&format!("n{at}"))
    };
    let zoo = zoo((0..200).map(animal));
    let plan = |text: &str| zoo.query().filter(Filter::parse(text).unwrap()).explain().unwrap();
    assert!(plan("legs = 4 AND name > 'a'").starts_with("read about 1 entries of the index Animal (legs)"));
    assert!(plan("shelf = 3 AND slot >= 35").starts_with("read about 5 entries of the index Animal (shelf, slot)"));
    assert!(plan("'f7' IN foods").contains("(foods)") && plan("name LIKE 'n19%'").contains("11 entries"));
    assert!(plan("legs = 1 OR name = 'n9'").starts_with("unite") && plan("slot = 3").starts_with("scan all 200"));
    assert!(zoo.query().order_by_desc(Animal::NAME).limit(3).explain().unwrap().contains("in the order of the index"));
    assert!(zoo.query().order_by(Animal::SLOT).explain().unwrap().contains("sort by slot"));
}
