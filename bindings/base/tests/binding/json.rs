use std::time::Duration;

use nearbox::Timestamp;
use nearbox::dynamic::{EntitySchema, FieldSchema, Kind, Object, Value};
use nearbox_binding::Result;
use nearbox_binding::json::{self, Json};
use serde_json::json;

#[test]
fn another_parser_reads_an_object_with_every_digit() -> Result<()> {
    let place = Kind::Struct(vec![FieldSchema::new("height", Kind::F32)]);
    let cases: [(Kind, Value<'_>, serde_json::Value); 9] = [
        (Kind::U64, u64::MAX.into(), json!(u64::MAX)),
        (Kind::F64, f64::NEG_INFINITY.into(), json!("-Infinity")),
        (Kind::F32.list(), vec![0.1, f32::NAN].into(), json!([0.1, "NaN"])),
        (Kind::Text, "\"猫\"\n".into(), json!("\"猫\"\n")),
        (Kind::Bool.optional(), Value::Null, json!(null)),
        (Kind::Bytes, vec![0_u8, 1, 2].into(), json!("base64:AAEC")),
        (Kind::Timestamp, Timestamp::from_unix_nanos(1).into(), json!("1970-01-01T00:00:00.000000001Z")),
        (Kind::Duration, Duration::from_secs(100).into(), json!("PT100S")),
        (place, Value::Map(vec![("height".into(), 0.1.into())]), json!({"height": 0.1})),
    ];
    let mut entity = EntitySchema::new("Row");
    let mut object = Object::new();
    let mut expected = json!({"id": 1});
    for (at, (kind, value, written)) in cases.into_iter().enumerate() {
        let name = format!("field {at}");
        entity = entity.with_field(FieldSchema::new(&name, kind));
        object.set(name.as_str(), value);
        expected[name] = written;
    }
    let store = nearbox::Store::builder().declare(entity.clone()).in_memory()?;
    let id = store.dynamic("Row")?.put(&object)?;

    let mut written = Json::default();
    written.object(&store.read().dynamic("Row")?.view(id)?.unwrap(), entity.fields());
    assert_eq!(serde_json::from_str::<serde_json::Value>(&written.text).unwrap(), expected);

    let described = json::describe(&store, |_, field, description| description["length"] = field.name().len().into());
    let first =
        json!({"name": "field 0", "type": "u64", "vector": null, "full_text": null, "owns": false, "length": 7});
    assert_eq!(
        (&described["collections"][0]["objects"], &described["collections"][0]["fields"][0]),
        (&json!(1), &first)
    );
    Ok(())
}

#[test]
fn marked_text_is_the_same_string_to_another_parser() {
    for (text, is_marked) in
        [("2026-12-20", true), (" a", true), ("\"a", false), ("\\", false), ("猫", false), ("", false)]
    {
        let mut written = Json::marking(|_| true);
        written.value(&text.into(), &Kind::Text);
        assert_eq!(serde_json::from_str::<String>(&written.text).unwrap(), text);
        assert_eq!(written.text.starts_with("\"\\u00"), is_marked, "{text}");
    }
}

#[test]
fn bytes_and_durations_are_read_back() {
    for length in [Duration::ZERO, Duration::from_nanos(1), Duration::from_millis(10_500), Duration::MAX] {
        assert_eq!(json::parse_duration(&json::plain(&length.into(), &Kind::Duration)), Some(length));
    }
    let bytes = Vec::from_iter(0..=u8::MAX);
    assert_eq!(json::parse_bytes(&json::plain(&bytes.clone().into(), &Kind::Bytes)), Some(bytes));
    assert_eq!((json::parse_duration("PT0.0000000001S"), json::parse_bytes("AAEC")), (None, None));
}
