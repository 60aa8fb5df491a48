//! The filter tree, as the typed builders and the text parser both make it. It names fields; a query binds them.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use super::{Value, Words};
use crate::error::{Error, error};

/// Deeper trees are refused before they are built, so that no walk over one can overflow the stack.
pub(crate) const MAX_DEPTH: usize = 64;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Expr {
    All(Vec<Expr>),
    Any(Vec<Expr>),
    Not(Box<Expr>),
    Test {
        path: Path,
        test: Test,
        ignore_case: bool,
    },
    /// Some object that the field refers to matches. A text filter also names the entity that it expects.
    Refers {
        path: Path,
        target: Option<String>,
        inner: Box<Expr>,
    },
    /// Some object of `entity` that matches refers to this one through its field.
    ReferredBy {
        entity: Cow<'static, str>,
        path: Path,
        inner: Box<Expr>,
    },
    /// A filter that could not be built. The builders cannot fail, so the query that uses it does.
    Invalid(String),
}

/// A field, and the steps from it into embedded structs, maps and related objects.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    pub field: Cow<'static, str>,
    pub steps: Vec<Cow<'static, str>>,
    /// The text filter that the path stands in, and its offset there.
    pub source: Option<(Arc<str>, usize)>,
}

impl Path {
    pub const fn new(field: Cow<'static, str>) -> Path {
        Path { field, steps: Vec::new(), source: None }
    }

    pub fn error(&self, reason: &str) -> Error {
        match &self.source {
            Some((text, offset)) => error_at(text, *offset, reason),
            None => error!(Query, "{reason}"),
        }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.field)?;
        self.steps.iter().try_for_each(|step| write!(f, ".{step}"))
    }
}

/// An error that shows the text around `offset` with a caret under the place.
pub(crate) fn error_at(text: &str, offset: usize, reason: &str) -> Error {
    const CONTEXT: usize = 50;
    let (before, after) = text.split_at(offset);
    let column = before.chars().count();
    let shown = before.chars().skip(column.saturating_sub(CONTEXT)).chain(after.chars().take(CONTEXT));
    let line: String = shown.map(|c| if c.is_control() { ' ' } else { c }).collect();
    let indent = " ".repeat(column.min(CONTEXT));
    error!(Query, "at character {} of the filter: {reason}\n  {line}\n  {indent}^", column + 1).at(offset)
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Test {
    Compare(Comparison, Value<'static>),
    Between(Value<'static>, Value<'static>),
    In(Vec<Value<'static>>),
    IsNull,
    /// Through a list this holds if any element has a value, so it is not the negation of `IsNull`.
    IsNotNull,
    IsNan,
    /// A part of a text, an element of a list or set, or a key of a map.
    Contains(Value<'static>),
    StartsWith(String),
    EndsWith(String),
    /// A pattern and its escape character.
    Like(String, Option<char>),
    Words(Words),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    #[inline]
    pub fn accepts(self, order: std::cmp::Ordering) -> bool {
        match self {
            Comparison::Equal => order.is_eq(),
            Comparison::NotEqual => order.is_ne(),
            Comparison::Less => order.is_lt(),
            Comparison::LessOrEqual => order.is_le(),
            Comparison::Greater => order.is_gt(),
            Comparison::GreaterOrEqual => order.is_ge(),
        }
    }

    /// The comparison that means the same with its sides swapped.
    pub fn mirrored(self) -> Comparison {
        match self {
            Comparison::Less => Comparison::Greater,
            Comparison::LessOrEqual => Comparison::GreaterOrEqual,
            Comparison::Greater => Comparison::Less,
            Comparison::GreaterOrEqual => Comparison::LessOrEqual,
            symmetric => symmetric,
        }
    }
}
