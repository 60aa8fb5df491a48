use nearbox::ErrorKind;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Metric, OnRemove, Schema, TextIndex, VectorIndex};
use nearbox_binding::parse_model;

const MODEL: &str = r#"
    'Ada''s tag' [sync(identity = name), renamed_from = Label] { name: text }
    Task [index(done, meta.page), unique(größe, "due date"),] {
        title: text [full_text(stemming = english), default = 'true', renamed_from = text];
        done: bool [index, default = true];
        größe: float32 [default = -1.5e3];
        "due date": optional<timestamp> [];
        priority: enum<Low, "Very high"> [default = Low];
        tags: set<ref<"Ada's tag">> [on_remove = refuse, owns];
        embedding: list<int32> [vector(dims = 3, metric = l2, m = 8)];
        shape: union { Dot: struct {}; Square: optional<struct { side: uint128 }> };
        meta: any;
    }"#;

fn schemas(text: &str) -> Vec<EntitySchema> {
    parse_model(text).unwrap().iter().map(|entity| entity.resolve(&Schema::default())).collect()
}

#[test]
fn a_model_in_text_is_the_schema_that_rust_would_build() {
    let field = FieldSchema::new;
    let tag = EntitySchema::new("Ada's tag").renamed_from("Label").with_field(field("name", Kind::Text));
    let words = TextIndex::new().with_stemming("english");
    let tags = Kind::Set(Box::new(Kind::Ref("Ada's tag".into())));
    let square = Kind::Struct(vec![field("side", Kind::U128)]);
    let shape = Kind::Union(vec![field("Dot", Kind::Struct(vec![]).optional()), field("Square", square.optional())]);
    let task = EntitySchema::new("Task")
        .with_field(field("title", Kind::Text).with_text_index(words).with_default("true").renamed_from("text"))
        .with_field(field("done", Kind::Bool).with_default(true))
        .with_field(field("größe", Kind::F32).with_default(-1500.0))
        .with_field(field("due date", Kind::Timestamp.optional()))
        .with_field(field("priority", Kind::Enum(vec!["Low".into(), "Very high".into()])))
        .with_field(field("tags", tags).with_on_remove(OnRemove::Refuse).owning())
        .with_field(field("embedding", Kind::I32.list()).with_vector_index(VectorIndex::new(3, Metric::L2).with_m(8)))
        .with_field(field("shape", shape))
        .with_field(field("meta", Kind::Any))
        .with_index(&["done", "meta.page"])
        .with_index(&["done"])
        .with_unique(&["größe", "due date"]);
    assert_eq!(schemas(MODEL), [tag.synced_by("name"), task]);
}

#[test]
fn a_fault_is_named_with_its_place() {
    for (text, expected) in [
        ("Task { title text }", "expected `:`, after `Task { title` in the model"),
        ("Task { title: text done: bool }", "expected `;`"),
        ("Task { title: String }", "`String` is no type; there are bool"),
        ("Task { title: text [indexed] }", "not `indexed`"),
        ("Task { title: text; title: int }", "two fields are named `title`"),
        ("Task [index] {}", "expected `(`"),
        ("Task { 'title: text }", "a quote is never closed"),
        ("Task { v: list<float32> [vector(metric = l2)] }", "needs its length"),
        ("Task { v: list<float32> [vector(dims = -1)] }", "dims must be a whole number"),
        ("Task { n: int [default = 1x] }", "no number"),
        ("Task { home: struct { city: text [index] } }", "cannot be indexed"),
    ] {
        let error = parse_model(text).err().unwrap();
        assert!(error.kind() == ErrorKind::Schema && error.to_string().contains(expected), "{text}: {error}");
    }
}

#[test]
fn a_model_that_is_cut_short_is_refused() {
    let end_of_tag = MODEL.find('}').unwrap() + 1;
    for (at, _) in MODEL.char_indices() {
        let is_whole = [0, MODEL[..end_of_tag].trim().len()].contains(&MODEL[..at].trim().len());
        assert_eq!(parse_model(&MODEL[..at]).is_ok(), is_whole, "{}", &MODEL[..at]);
    }
}

#[test]
fn nesting_and_size_are_limited() {
    for text in [
        format!("A {{ a: {}", "list<".repeat(100_000)),
        format!("A {}", "{ a: struct ".repeat(100_000)),
        " ".repeat(17 << 20),
    ] {
        assert_eq!(parse_model(&text).err().unwrap().kind(), ErrorKind::Limit);
    }
}
