use nearbox::{ErrorKind, Filter, Params};
use nearbox_tests::assert_fails;

use crate::queries::{Product, matching, products};

#[test]
fn sql_spellings_select_what_sql_would() {
    let cases: [(&str, &[u64]); 12] = [
        ("label = 'Bag' AND NOT (price BETWEEN 1 AND 2.5 OR size IN (3, 4)) AND price IS NOT NULL", &[5]),
        ("label = 'it''s 5%'", &[4]),
        ("label like '%5!%' escape '!'", &[4]),
        ("label LIKE 'Stra_e' OR label ILIKE 'b%G'", &[1, 2, 5]),
        ("\"in stock\" AND NOT `in stock` IS FALSE", &[1, 3]),
        ("size = 1 OR size = 3 AND price > 0", &[1, 2]),
        ("2.5 > size", &[2]),
        ("size = 9223372036854775807 AND price<>-1", &[5]),
        ("size < 9223372036854775808.0 AND size > 1e18", &[4, 5]),
        ("size NOT IN (1, NULL)", &[]),
        ("price NOT IN ()", &[1, 2, 3, 4, 5]),
        ("id >= 2 AND label STARTS WITH 'B' AND label NOT CONTAINS 'x'", &[5]),
    ];
    for (text, expected) in cases {
        assert_eq!(matching(Filter::parse(text).unwrap()), expected, "{text}");
    }
}

#[test]
fn parameters_are_values_and_never_syntax() {
    let with = |text, params| Filter::<Product>::parse_with(text, &params);
    assert_eq!(matching(with("label = ?", Params::new().with("x' OR 'a' = 'a")).unwrap()), [0; 0]);
    assert_eq!(
        matching(
            with("size IN ? AND label = :name", Params::new().with(vec![1, 3]).with_named("name", "Bag")).unwrap()
        ),
        [1]
    );
    assert_eq!(matching(with("size = $1 OR id = ?1", Params::new().with(1)).unwrap()), [1, 2]);
    assert_fails(with("size = ? OR size = ?", Params::new().with(1)), ErrorKind::Query, &["parameter 2"]);
    assert_fails(with("size = ?", Params::new().with(1).with(2)), ErrorKind::Query, &["2 parameters"]);
}

#[test]
fn an_error_points_at_the_place_and_says_what_to_do() {
    let cases = [
        ("size > 1 AND lable = 'Bag'", 13, "did you mean `label`?"),
        ("label = Bag", 8, "single quotes"),
        ("label = \"Bag\"", 8, "single quotes"),
        ("label = 'Bag", 8, "never closed"),
        ("price = NULL", 8, "IS NULL"),
        ("size > 1 && size < 3", 9, "AND, OR"),
        ("(size > 1", 9, "closing parenthesis"),
        ("size = 'three'", 0, "`size` is i64"),
        ("size LIKE '3%'", 0, "only text"),
        ("size = 2026-12-20", 11, "AND, OR"),
        ("", 0, "a field name"),
    ];
    for (text, offset, advice) in cases {
        let error = Filter::parse(text).and_then(|filter| products().query().filter(filter).count()).unwrap_err();
        assert_eq!((error.kind(), error.offset()), (ErrorKind::Query, Some(offset)), "{error}");
        let message = error.to_string();
        assert!(
            message.contains(advice) && message.ends_with(&format!("\n  {}^", " ".repeat(offset as usize))),
            "{error}"
        );
    }
}

#[test]
fn length_and_nesting_are_capped() {
    assert_fails(Filter::<Product>::parse(&"(".repeat(100_000)), ErrorKind::Query, &["30 deep"]);
    assert_fails(Filter::<Product>::parse(&"NOT ".repeat(100_000)), ErrorKind::Query, &["30 deep"]);
    assert_fails(Filter::<Product>::parse(&" ".repeat(2 << 20)), ErrorKind::Limit, &["parameters"]);
    let deepest = format!("{}size = 1{}", "size = 7 OR size > 0 AND (".repeat(30), ")".repeat(30));
    assert_eq!(matching(Filter::parse(&deepest).unwrap()), [2]);
}
