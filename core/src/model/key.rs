//! Keys: bytes that sort as their values do, for indexes and for sorting.
//!
//! No key is a prefix of another of its type, so the keys of a composite index are simply joined. Null sorts first.

use std::borrow::Cow;

use super::{Kind, Value};
use crate::sort::sort_by;

/// Text is stored with every byte raised by this much, which UTF-8 has room for, to keep 0 and 1 free.
const TEXT_SHIFT: u8 = 2;
const TEXT_END: u8 = 1;

// The first byte of a free-form value's key, and so the order of their types.
const NULL: u8 = 0;
const BOOL: u8 = 1;
const NUMBER: u8 = 2;
const TEXT: u8 = 3;
const LIST: u8 = 4;
const MAP: u8 = 5;

pub(crate) fn of(value: &Value<'_>, kind: &Kind) -> Vec<u8> {
    let mut key = Vec::new();
    push(&mut key, value, kind);
    key
}

/// Appends the key of a value that conforms to `kind`.
pub(crate) fn push(key: &mut Vec<u8>, value: &Value<'_>, kind: &Kind) {
    match value {
        _ if matches!(kind, Kind::Any) => push_free_form(key, value),
        Value::Bool(flag) => key.push(1 + u8::from(*flag)),
        Value::Int(number) => push_signed(key, *number),
        Value::UInt(number) => push_integer(key, *number, false),
        Value::Timestamp(instant) => push_signed(key, instant.unix_nanos()),
        Value::Duration(length) => push_integer(key, length.as_nanos(), false),
        Value::Float(number) if number.is_nan() => key.extend_from_slice(&[0xFF; 8]),
        Value::Float(number) => {
            // Adding zero turns -0 into 0, which it equals.
            let bits = (number + 0.0).to_bits();
            key.extend_from_slice(&(if bits >> 63 == 1 { !bits } else { bits | 1 << 63 }).to_be_bytes());
        }
        Value::Text(text) => {
            push_text_prefix(key, text, kind);
            key.push(TEXT_END);
        }
        Value::Bytes(bytes) => {
            key.push(1);
            for &byte in bytes.iter() {
                key.push(byte);
                if byte == 0 {
                    key.push(0xFF);
                }
            }
            key.extend_from_slice(&[0, 0]);
        }
        // A float's key has no tag, so that it fits the eight bytes that an index compares at once.
        _ if kind.required().is_float() => key.extend_from_slice(&[0; 8]),
        _ => key.push(0),
    }
}

/// Appends the bytes that the key of every text starting with `prefix` starts with.
pub(crate) fn push_text_prefix(key: &mut Vec<u8>, prefix: &str, kind: &Kind) {
    if matches!(kind, Kind::Any) {
        key.push(TEXT);
    }
    key.extend(prefix.bytes().map(|byte| byte + TEXT_SHIFT));
}

fn push_signed(key: &mut Vec<u8>, number: i128) {
    push_integer(key, number as u128, number < 0);
}

/// A tag that orders by sign and length, then the significant bytes. Every width of integer has the same key.
#[expect(clippy::cast_possible_truncation, reason = "the padding is at most 16")]
fn push_integer(key: &mut Vec<u8>, bits: u128, negative: bool) {
    let padding = (if negative { !bits } else { bits }).leading_zeros() as usize / 8;
    let len = 16 - padding as u8;
    key.push(if negative { 0x7F - len } else { 0x80 + len });
    key.extend_from_slice(&bits.to_be_bytes()[padding..]);
}

/// The least bytes above every key that starts with `prefix`; `None` if nothing is.
pub(crate) fn successor(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte != 0xFF)?;
    let mut next = prefix[..=last].to_vec();
    next[last] += 1;
    Some(next)
}

/// Equal free-form values have the same key: 1 and 1.0, or maps in any order.
fn push_free_form(key: &mut Vec<u8>, value: &Value<'_>) {
    match value {
        Value::Bool(flag) => key.extend([BOOL, u8::from(*flag)]),
        &Value::Int(number) => push_free_integer(key, number.unsigned_abs(), number < 0),
        &Value::UInt(number) => push_free_integer(key, number, false),
        &Value::Float(number) => push_free_number(key, number, 0),
        Value::Text(_) => {
            key.push(TEXT);
            push(key, value, &Kind::Text);
        }
        Value::I32s(_) | Value::F32s(_) | Value::List(_) => {
            key.push(LIST);
            for element in value.elements() {
                key.push(1);
                push_free_form(key, &element);
            }
            key.push(0);
        }
        Value::Map(entries) => {
            key.push(MAP);
            for (name, entry) in by_key(entries) {
                push(key, &Value::from(&**name), &Kind::Text);
                push_free_form(key, entry);
            }
            key.push(0);
        }
        _ => key.push(NULL),
    }
}

/// An integer sorts by the nearest float, and then by how far it is from that.
#[expect(clippy::cast_possible_truncation, reason = "the float is whole, and at most 2^128")]
fn push_free_integer(key: &mut Vec<u8>, magnitude: u128, is_negative: bool) {
    let nearest = magnitude as f64;
    let whole = if nearest == u128::MAX as f64 { 0 } else { nearest as u128 };
    let excess = magnitude.wrapping_sub(whole).cast_signed();
    if is_negative { push_free_number(key, -nearest, -excess) } else { push_free_number(key, nearest, excess) }
}

fn push_free_number(key: &mut Vec<u8>, nearest: f64, excess: i128) {
    key.push(NUMBER);
    push(key, &Value::Float(nearest), &Kind::F64);
    push_signed(key, excess);
}

type Entry<'v> = (Cow<'v, str>, Value<'v>);

/// The entries of a map in the order of their keys.
pub(super) fn by_key<'a, 'v>(entries: &'a [Entry<'v>]) -> Vec<&'a Entry<'v>> {
    let mut sorted: Vec<&Entry<'_>> = entries.iter().collect();
    sort_by(&mut sorted, |a, b| a.0.cmp(&b.0));
    sorted
}
