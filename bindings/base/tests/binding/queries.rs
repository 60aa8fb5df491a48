use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, Object, Value, VectorIndex};
use nearbox::{Filter, Params};
use nearbox_binding::{Error, NoSuchField, Operands, Order, Placeholder, Result, Selection, kinds, only_vector_field};

fn entity(name: &str, fields: impl IntoIterator<Item = (&'static str, Kind)>) -> EntitySchema {
    fields
        .into_iter()
        .map(|(name, kind)| FieldSchema::new(name, kind))
        .fold(EntitySchema::new(name), EntitySchema::with_field)
}

#[test]
fn an_order_is_written_with_a_sign_or_with_a_word() {
    let odd_names = entity("Odd", [("price", Kind::I64), ("-x", Kind::I64), ("a:desc", Kind::I64)]);
    for (text, field, descending) in [
        ("price", "price", false),
        ("price:asc", "price", false),
        ("-price", "price", true),
        ("price:DESC", "price", true),
        ("-place.city", "place.city", true),
        ("-x", "-x", false),
        ("--x", "-x", true),
        ("-x:desc", "-x", true),
        ("a:desc", "a:desc", false),
        ("-a:desc", "a:desc", true),
    ] {
        assert_eq!(Order::parse(text, &odd_names), Order { field: field.into(), descending }, "{text}");
    }
}

#[test]
fn a_selection_filters_sorts_skips_and_limits() -> Result<()> {
    let rows = entity("Row", [("n", Kind::I64)]);
    let stored = nearbox::Store::builder().declare(rows.clone()).in_memory()?.dynamic("Row")?;
    stored.put_many([5, 9, 1, 7, 3].map(|n| Object::new().with("n", n)))?;
    let filter = Some(Filter::parse("n != 7")?);
    let selection = Selection { filter, order: vec![Order::parse("-n", &rows)], offset: Some(1), limit: Some(2) };
    let found = selection.apply(stored.query()).find()?;
    assert_eq!(Vec::from_iter(found.iter().map(|row| row.get("n").cloned())), [Some(5.into()), Some(3.into())]);
    Ok(())
}

#[test]
fn a_search_needs_one_vector_field_to_go_by() {
    let vector = |name| FieldSchema::new(name, Kind::F32.list()).with_vector_index(VectorIndex::new(2, Metric::L2));
    let none = entity("Photo", [("unindexed", Kind::F32.list())]);
    let one = none.clone().with_field(vector("face"));
    let two = one.clone().with_field(vector("scene"));
    assert_eq!(only_vector_field(&none), Err(NoSuchField::Missing));
    assert_eq!(only_vector_field(&one).map(FieldSchema::name), Ok("face"));
    assert_eq!(only_vector_field(&two), Err(NoSuchField::Several(vec!["face", "scene"])));
}

/// Writes random filters, each placeholder of which meets bytes, text or a number.
struct Filters(u64);

impl Filters {
    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        choices[(self.0 >> 33) as usize % choices.len()]
    }

    fn filter(&mut self, levels: u32) -> String {
        if levels == 0 {
            return self.term();
        }
        let subquery = "owner IN (SELECT id FROM Owner WHERE (n = ?) OR contains < ?) AND %";
        let mut filter = self.pick(&["%", "% and %", "NOT %", "(% OR %)", subquery]).to_owned();
        while filter.contains('%') {
            filter = filter.replacen('%', &self.filter(levels - 1), 1);
        }
        filter
    }

    fn term(&mut self) -> String {
        let single =
            self.pick(&["n", "id", "contains", "\"a \"\"?\"\"\"", "`place.zip`", "map.2", "map.in", "owner.n"]);
        let list = self.pick(&["tags", "place.codes"]);
        let form = self.pick(&[
            "@=?",
            "? <= @",
            "@ NOT BETWEEN ? AND ?",
            "@ IN (?, ?)",
            "# NOT CONTAINS ?",
            "? not in #",
            "(contains != 'it''s n = ?' AND n > -1.5e3 AND @ <> ?)",
        ]);
        form.replace('@', single).replace('#', list)
    }
}

/// The engine refuses to compare a field with a value of another type, so it is the judge.
#[test]
fn each_parameter_is_matched_with_the_field_that_the_engine_compares_it_with() -> Result<()> {
    let place = Kind::Struct(vec![FieldSchema::new("zip", Kind::Bytes), FieldSchema::new("codes", Kind::I64.list())]);
    let things = entity(
        "Thing",
        [
            ("n", Kind::I64),
            ("contains", Kind::Text.optional()),
            ("a \"?\"", Kind::Bytes),
            ("tags", Kind::Text.list()),
            ("place", place),
            ("map", Kind::Map(Box::new(Kind::Text))),
            ("owner", Kind::Ref("Owner".into())),
        ],
    );
    let owners = entity("Owner", [("n", Kind::Text), ("contains", Kind::Bytes)]);
    let state = nearbox::Store::builder().declare(things).declare(owners).in_memory()?.read();
    let value_for = |kind: Option<&Kind>| -> Result<Value<'static>, Error> {
        Ok(match kinds::innermost(kind.expect("every parameter meets a field")) {
            Kind::Text => "a".into(),
            Kind::Bytes => vec![1_u8].into(),
            _ => 1.into(),
        })
    };
    for seed in 0..500 {
        let filter = Filters(seed).filter(3);
        let operands = Operands::find(&filter, state.schema(), "Thing");
        let count = filter.matches('?').count() - filter.matches("?\"").count() - filter.matches("?'").count();
        let mut params = Params::new();
        for number in 1..=count {
            params = params.with(operands.value(Placeholder::Positional(number), value_for)?);
        }
        let outcome = state.dynamic("Thing")?.query().filter(Filter::parse_with(&filter, &params)?).count();
        assert_eq!(outcome.map_err(|error| error.to_string()), Ok(0), "{filter}");

        // Any cut of a filter is read without a panic, and a parameter that is not in it meets nothing.
        for end in 0..filter.len() {
            let cut = Operands::find(&filter[..end], state.schema(), "Thing");
            let is_met = cut.value(Placeholder::Positional(count + 2), |kind| Ok::<_, Error>(kind.is_some().into()))?;
            assert_eq!(is_met, false.into());
        }
    }
    Ok(())
}
