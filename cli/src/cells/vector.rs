//! Vectors, as JSON, Python, numpy, pandas, PyTorch and PostgreSQL print them.

use anyhow::{Result, anyhow, bail, ensure};
use nearbox::dynamic::{Kind, Value};

use super::{Cell, Decimal, MAX_VALUES, too_many_values};

/// A store's limit on the elements of an indexed vector.
pub const MAX_DIMS: usize = 8192;

/// Whether columns of this name usually hold vectors: `embeddings`, `vec`, `title_vector`, `embedding_ada`.
pub fn is_usual_name(name: &str) -> bool {
    let name = name.to_lowercase();
    let last_word = name.rsplit(|c: char| !c.is_alphabetic()).find(|word| !word.is_empty()).unwrap_or_default();
    name.contains("embedding")
        || ["vector", "vectors"].iter().any(|end| last_word.ends_with(end))
        || ["vec", "vecs", "emb", "embs", "embed", "embeds"].contains(&last_word)
}

/// A vector as a file has it. An `f64` holds every `f32` and every `i32`.
#[derive(Debug)]
pub struct Vector {
    pub elements: Vec<f64>,
    /// Whether the file states that the elements are 32-bit integers.
    pub is_int32: bool,
}

impl Vector {
    /// A vector of nothing but NaN is how a matrix leaves one out.
    pub fn new(elements: Vec<f64>, is_int32: bool) -> Option<Vector> {
        (!elements.iter().all(|element| element.is_nan())).then_some(Vector { elements, is_int32 })
    }

    /// The vector in a cell, or `None` if the cell is empty.
    pub fn from_cell(cell: &Cell, decimal: Decimal) -> Result<Option<Vector>> {
        let element = |cell: &Cell| match cell {
            Cell::Typed(Value::Null) => Some(f64::NAN),
            Cell::Typed(value) => value.as_f64(),
            Cell::Single(number) => Some(f64::from(*number)),
            Cell::Number(text) => text.parse().ok(),
            _ => None,
        };
        let elements = match cell {
            _ if cell.is_missing() => Some(Vec::new()),
            Cell::Loose(text) | Cell::Quoted(text) | Cell::Json(text) => Some(parse(text, decimal)?),
            Cell::Typed(Value::Text(text)) => Some(parse(text, decimal)?),
            Cell::Typed(Value::F32s(list)) => Some(list.iter().map(|&number| number.into()).collect()),
            Cell::Typed(Value::I32s(list)) => Some(list.iter().map(|&number| number.into()).collect()),
            Cell::List(items) => items.iter().map(element).collect(),
            _ => None,
        };
        let elements = elements.ok_or_else(|| anyhow!("{cell} is not a vector; a vector is a list of numbers"))?;
        Ok(Vector::new(elements, matches!(cell, Cell::Typed(Value::I32s(_)))))
    }

    pub fn fits_i32(&self) -> bool {
        self.elements.iter().all(|&element| f64::from(element as i32) == element)
    }

    /// Whether `f32` would round one of the elements, all of which are integers.
    pub fn needs_integers(&self) -> bool {
        self.elements.iter().any(|&element| f64::from(element as f32) != element)
            && self.elements.iter().all(|element| element.fract() == 0.0)
    }

    /// The value for a field of type `kind`.
    pub fn to_value(&self, kind: &Kind) -> Result<Value<'static>> {
        if kind.element() != Some(&Kind::I32) {
            return Ok(singles(&self.elements)?.into());
        }
        ensure!(self.fits_i32(), "the field holds vectors of 32-bit integers, and this one has other numbers");
        Ok(self.elements.iter().map(|&element| element as i32).collect::<Vec<_>>().into())
    }
}

/// The nearest 32-bit floats.
pub fn singles(elements: &[f64]) -> Result<Vec<f32>> {
    if let Some(large) = elements.iter().find(|element| element.is_finite() && (**element as f32).is_infinite()) {
        bail!("{large:e} is too large for a 32-bit float; scale the vectors down");
    }
    Ok(elements.iter().map(|&element| element as f32).collect())
}

/// The numbers in `[1, 2]`, `[1. 2.]`, `array([1., 2.], dtype=float32)`, `{1,2}`, `1;2` and the like.
pub fn parse(text: &str, decimal: Decimal) -> Result<Vec<f64>> {
    ensure!(
        !text.contains("...") && !text.contains('…'),
        "the vector was printed with \"...\", so most of its numbers are missing; write it again in full, for \
         example with .tolist(), or save the vectors with numpy.save and pass --vectors"
    );
    let text = text.trim();
    let inner = match (text.find('['), text.rfind(']')) {
        (Some(open), Some(close)) if open < close => {
            ensure!(
                is_wrapper(&text[..open], &text[close + 1..]),
                "there is more than a vector in {}",
                Value::from(text)
            );
            text[open..close].trim_matches(['[', ']', ' ', '\n', '\r'])
        }
        (None, None) => [('(', ')'), ('{', '}')]
            .iter()
            .find_map(|&(open, close)| text.strip_prefix(open)?.strip_suffix(close))
            .unwrap_or(text),
        _ => bail!("the vector's brackets do not match, so it may have been cut short"),
    };
    ensure!(!inner.contains('['), "this is a list of several vectors, and one is expected");
    let inner = inner.trim().trim_end_matches([',', ';']);
    let parts = || inner.split([',', ';', ' ', '\t', '\n', '\r']).filter(|part| !part.is_empty());
    ensure!(inner.len() <= MAX_VALUES || parts().count() <= MAX_VALUES, too_many_values());
    let is_spaced = || inner.contains(char::is_whitespace) && !inner.contains(", ") && !inner.contains('.');
    if inner.contains(';') {
        inner.split(';').map(element).collect()
    } else if !inner.contains(',') || (decimal == Decimal::Comma && is_spaced()) {
        inner.split_whitespace().map(element).collect()
    } else if decimal == Decimal::Comma && inner.contains(", ") {
        inner.split(", ").map(element).collect()
    } else {
        inner.split(',').map(element).collect()
    }
}

/// Whether the text around the brackets only names a type, as in `array([1], dtype=int8)` or `{"values": [1]}`.
fn is_wrapper(before: &str, after: &str) -> bool {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\'');
    let before = before.trim_matches(is_padding);
    let after = after.trim_matches(is_padding).trim_end_matches([',', ';']);
    let is_call = before.ends_with('(') && after.ends_with([')', '>']);
    let is_only_member = before.starts_with('{') && !before.contains(',') && after == "}";
    let is_type = !before.starts_with(|c: char| c.is_ascii_digit()) && before.chars().all(char::is_alphanumeric);
    is_call || is_only_member || (is_type && after.is_empty())
}

fn element(text: &str) -> Result<f64> {
    let text = text.trim();
    text.parse().or_else(|_| {
        // numpy 2 prints the elements of a list as `np.float32(0.5)`.
        let bare = text.strip_suffix(')').and_then(|call| call.split_once('(')).map_or(text, |call| call.1);
        match bare.trim_matches('"') {
            "null" | "None" => Ok(f64::NAN),
            bare => (bare.replace(',', ".").parse())
                .map_err(|_| anyhow!("the vector has {}, which is not a number", Value::from(text))),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn printed_forms_agree() {
        for text in [
            "[0.5, -2, 30]",
            "[ 5.e-01 -2.e+00\n  3.e+01]",
            "[[0.5, -2.0, 30.0]]",
            "array([ 0.5, -2. , 30. ], dtype=float32)",
            "tensor([ 0.5000, -2.0000, 30.0000], device='cuda:0')",
            "[np.float32(0.5), np.float32(-2.0), np.float32(30.0)]",
            "(0.5, -2, 30)",
            "{0.5,-2,30}",
            "0,5; -2; 30",
        ] {
            assert_eq!(parse(text, Decimal::Point).unwrap(), [0.5, -2.0, 30.0], "{text}");
        }
        for text in ["[0,5 -2 30]", "[0,5, -2, 30]", "[0.5,-2,30]"] {
            assert_eq!(parse(text, Decimal::Comma).unwrap(), [0.5, -2.0, 30.0], "{text}");
        }
    }

    #[test]
    fn broken_vectors_are_refused() {
        for text in
            ["[0.1 0.2 ... 0.9]", "[0.1, 0.2", "[1,,2]", "[[1], [2]]", "[1, x]", "[0,5 1,5]", "5 [1, 2]", "[1], 2"]
        {
            assert!(parse(text, Decimal::Point).is_err(), "{text}");
        }
    }
}
