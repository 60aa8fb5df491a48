//! The bytes of a value, which need no schema to be read.

use std::time::Duration;

use crate::model::codec::{Decoder, Encoder};
use crate::model::{MAX_NESTING, Timestamp, Value};

/// A free-form value can lie at the bottom of the deepest type.
const MOST_LEVELS: usize = 2 * MAX_NESTING + 1;

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INT: u8 = 3;
const WIDE_INT: u8 = 4;
const WIDE_UINT: u8 = 5;
const FLOAT: u8 = 6;
const TEXT: u8 = 7;
const BYTES: u8 = 8;
const TIMESTAMP: u8 = 9;
const DURATION: u8 = 10;
const I32S: u8 = 11;
const F32S: u8 = 12;
const LIST: u8 = 13;
const MAP: u8 = 14;

/// Appends the bytes of a value.
pub fn encode_value(value: &Value<'_>, bytes: &mut Vec<u8>) {
    let mut out = Encoder(std::mem::take(bytes));
    write(value, &mut out);
    *bytes = out.0;
}

fn tagged<'a>(out: &'a mut Encoder, tag: u8, fixed: &[u8]) -> &'a mut Encoder {
    out.0.push(tag);
    out.0.extend_from_slice(fixed);
    out
}

fn write(value: &Value<'_>, out: &mut Encoder) {
    match value {
        Value::Null => tagged(out, NULL, &[]),
        Value::Bool(flag) => tagged(out, if *flag { TRUE } else { FALSE }, &[]),
        Value::Int(number) => match i64::try_from(*number) {
            Ok(small) => tagged(out, INT, &[]).number(((small << 1) ^ (small >> 63)).cast_unsigned()),
            Err(_) => tagged(out, WIDE_INT, &number.to_le_bytes()),
        },
        Value::UInt(number) => tagged(out, WIDE_UINT, &number.to_le_bytes()),
        Value::Float(number) => tagged(out, FLOAT, &number.to_le_bytes()),
        Value::Text(text) => tagged(out, TEXT, &[]).text(text),
        Value::Bytes(bytes) => tagged(out, BYTES, &[]).bytes(bytes),
        Value::Timestamp(instant) => tagged(out, TIMESTAMP, &instant.unix_nanos().to_le_bytes()),
        Value::Duration(length) => {
            tagged(out, DURATION, &[]).number(length.as_secs()).number(length.subsec_nanos().into())
        }
        Value::I32s(list) => tagged(out, I32S, &[]).bytes(bytemuck::cast_slice(list)),
        Value::F32s(list) => tagged(out, F32S, &[]).bytes(bytemuck::cast_slice(list)),
        Value::List(items) => tagged(out, LIST, &[]).list(items, |out, item| write(item, out)),
        Value::Map(entries) => tagged(out, MAP, &[]).list(entries, |out, (key, entry)| write(entry, out.text(key))),
    };
}

/// `None` unless the bytes are exactly one value.
pub fn decode_value(bytes: &[u8]) -> Option<Value<'_>> {
    let input = &mut Decoder(bytes);
    read(input, MOST_LEVELS, true).filter(|_| input.0.is_empty())
}

/// Whether [`decode_value`] would succeed. A decoded list takes many times its bytes, and this takes nothing.
pub fn is_value(bytes: &[u8]) -> bool {
    let input = &mut Decoder(bytes);
    read(input, MOST_LEVELS, false).is_some() && input.0.is_empty()
}

fn text<'a>(input: &mut Decoder<'a>) -> Option<&'a str> {
    str::from_utf8(input.bytes()?).ok()
}

fn words<T: bytemuck::Pod>(input: &mut Decoder<'_>, keeps: bool) -> Option<Vec<T>> {
    let bytes = input.bytes().filter(|bytes| bytes.len().is_multiple_of(size_of::<T>()))?;
    Some(if keeps { bytemuck::pod_collect_to_vec(bytes) } else { Vec::new() })
}

/// Lists and maps come back empty unless it `keeps` their contents.
fn read<'a>(input: &mut Decoder<'a>, levels: usize, keeps: bool) -> Option<Value<'a>> {
    Some(match *input.0.split_off_first()? {
        NULL => Value::Null,
        FALSE => Value::Bool(false),
        TRUE => Value::Bool(true),
        INT => {
            let zigzag: u64 = input.number()?;
            Value::Int(((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed()).into())
        }
        WIDE_INT => Value::Int(i128::from_le_bytes(input.array()?)),
        WIDE_UINT => u128::from_le_bytes(input.array()?).into(),
        FLOAT => Value::Float(f64::from_le_bytes(input.array()?)),
        TEXT => Value::Text(text(input)?.into()),
        BYTES => Value::Bytes(input.bytes()?.into()),
        TIMESTAMP => Value::Timestamp(Timestamp::from_unix_nanos(i128::from_le_bytes(input.array()?))),
        DURATION => {
            Value::Duration(Duration::new(input.number()?, input.number().filter(|&nanos| nanos < 1_000_000_000)?))
        }
        I32S => Value::I32s(words(input, keeps)?.into()),
        F32S => Value::F32s(words(input, keeps)?.into()),
        LIST => {
            let levels = levels.checked_sub(1)?;
            let mut items = Vec::new();
            for _ in 0..input.number::<usize>()? {
                items.extend(Some(read(input, levels, keeps)?).filter(|_| keeps));
            }
            Value::List(items)
        }
        MAP => {
            let levels = levels.checked_sub(1)?;
            let mut entries = Vec::new();
            for _ in 0..input.number::<usize>()? {
                entries.extend(Some((text(input)?.into(), read(input, levels, keeps)?)).filter(|_| keeps));
            }
            Value::Map(entries)
        }
        _ => return None,
    })
}
