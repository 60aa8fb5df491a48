//! Keys: bytes that sort as their values do, for indexes and for sorting.
//!
//! No key is a prefix of another of its type, so the keys of a composite index are simply joined. Null sorts first.

use super::{Kind, Value};

/// Text is stored with every byte raised by this much, which UTF-8 has room for, to keep 0 and 1 free.
const TEXT_SHIFT: u8 = 2;
const TEXT_END: u8 = 1;

pub(crate) fn of(value: &Value<'_>, kind: &Kind) -> Vec<u8> {
    let mut key = Vec::new();
    push(&mut key, value, kind);
    key
}

/// Appends the key of a value that conforms to `kind`.
pub(crate) fn push(key: &mut Vec<u8>, value: &Value<'_>, kind: &Kind) {
    match value {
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
            push_text_prefix(key, text);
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
pub(crate) fn push_text_prefix(key: &mut Vec<u8>, prefix: &str) {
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
