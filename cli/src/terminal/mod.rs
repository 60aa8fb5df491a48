//! What people see: tables, progress bars, and values in short.

pub mod progress;
pub mod table;

use std::io::Write;

use nearbox::dynamic::{Kind, Value};
use nearbox_binding::json;

/// How many elements a long list shows.
const SHOWN_ELEMENTS: usize = 3;
/// A list up to this long is shown whole.
const SHORT_LIST: usize = 4;

/// Writes a message to standard error. It may quote a file, so it cannot be allowed to steer the terminal.
pub fn tell(label: &str, message: &str) {
    let lines: Vec<String> = message.lines().map(printable).collect();
    let _ = writeln!(std::io::stderr(), "{label}: {}", lines.join("\n"));
}

/// A failure and its causes on one line, without a cause that the message before it has said already.
pub fn described(failure: &anyhow::Error) -> String {
    let mut message = failure.to_string();
    for cause in failure.chain().skip(1).map(ToString::to_string) {
        if !message.contains(&cause) {
            message = format!("{message}: {cause}");
        }
    }
    message
}

/// The text with control characters, and those that reverse the direction of writing, as escapes.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// The text as one word of a shell's command line.
pub fn shell_word(text: &str) -> String {
    let is_plain = !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "_-./=:+,@%".contains(c));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', "'\\''")) }
}

/// A value with long lists cut and bytes counted. Null is empty.
pub fn brief(value: &Value<'_>, kind: &Kind) -> String {
    fn list<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
        let shown = if items.len() > SHORT_LIST { SHOWN_ELEMENTS } else { items.len() };
        let start = items[..shown].iter().map(show).collect::<Vec<_>>().join(", ");
        if shown < items.len() { format!("[{start}, … {} values]", items.len()) } else { format!("[{start}]") }
    }
    match value {
        Value::Null => String::new(),
        Value::Bytes(bytes) => format!("<{}>", size(bytes.len() as u64)),
        Value::F32s(items) => list(items, |&number| rounded(number.into(), 4)),
        Value::I32s(items) => list(items, i32::to_string),
        Value::List(items) => list(items, |item| match item {
            Value::Null => "null".to_owned(),
            item => brief(item, kind.element().unwrap_or(kind)),
        }),
        other => json::plain(other, kind),
    }
}

/// A number with about this many significant digits.
pub fn rounded(number: f64, digits: usize) -> String {
    let number: f64 = format!("{number:.*e}", digits - 1).parse().unwrap_or(number);
    if number == 0.0 || (1e-4..1e12).contains(&number.abs()) {
        (number + 0.0).to_string()
    } else {
        format!("{number:e}")
    }
}

pub fn size(bytes: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    let unit = units.into_iter().find(|unit| bytes as f64 >= unit.0);
    unit.map_or_else(|| format!("{bytes} B"), |(scale, name)| format!("{:.1} {name}", bytes as f64 / scale))
}

/// A count and its noun: `1 object`, `2 objects`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
