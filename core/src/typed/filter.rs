//! A condition on the objects of one entity.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{BitAnd, BitOr, Not};

use crate::error::Result;
use crate::model::filter::{Expr, MAX_DEPTH};
use crate::query::{Params, parse};

/// A condition on objects of type `T`: made from a [`Field`](crate::Field) or parsed from text, and combined with
/// [`and`](Filter::and), [`or`](Filter::or) and `!`. Filters nest at most 64 deep.
///
/// # Null and NaN
///
/// As in SQL, comparing with null is neither true nor false. An object whose `price` is `None` matches neither
/// `price < 5` nor `NOT price < 5`, nor `price != 5`; test for it with `is_null`. NaN behaves the same, and has
/// `is_nan`. In sorting, null comes before every value and NaN after. Text compares by Unicode code point, and an
/// enum in the order in which its variants are declared.
///
/// # Free-form values
///
/// A path such as `meta.page` or `meta.authors.0` leads into a free-form value, and is null where it leads nowhere.
/// Numbers compare by value, so 1 equals 1.0. Values of different types are unequal, and neither is less than the other:
/// `meta.page > 3` passes only numbers, and so does its negation. `CONTAINS` looks for an element in a list, a key in a
/// map and a part in a text. Sorting goes from null through booleans, numbers, text and lists to maps.
///
/// # Text filters
///
/// | | |
/// |---|---|
/// | Compare | `=`, `!=` or `<>`, `<`, `<=`, `>`, `>=`, `[NOT] BETWEEN a AND b`, `[NOT] IN (a, b)` |
/// | Null | `IS [NOT] NULL`, `IS [NOT] NAN`, `IS [NOT] TRUE`, `IS [NOT] FALSE` |
/// | Text | `[NOT] LIKE 'a%b_' [ESCAPE '\']`, `ILIKE` (ignores case), `CONTAINS`, `STARTS WITH`, `ENDS WITH` |
/// | Words, with the feature `full_text` | `title MATCH 'red boots'` for all of them; `MATCH ANY`, `MATCH PHRASE`, and after any of these `PREFIX` |
/// | Lists, sets, keys of maps | `tags CONTAINS 'x'` or `'x' IN tags` |
/// | Combine | `AND`, `OR`, `NOT`, parentheses |
/// | Names | `price`, `"unit price"`, `address.city`, and across a reference `album.year` |
/// | Relations | `album IN (SELECT id FROM Album WHERE ...)`, `id IN (SELECT album FROM Photo WHERE ...)` |
/// | Values | `'it''s'`, `-1.5e3`, `TRUE`, `x'00ff'`; a timestamp as `'2026-12-20T14:30Z'`; a duration in seconds |
/// | Parameters | `?`, `?1` or `$1`, `:name`; `IN ?` takes a list |
///
/// Ignoring case folds the text first, so under `ILIKE` a "ß" counts as the two letters "ss". Keywords may have any
/// case. The text has at most 1 MiB, and nests at most 30 deep.
#[must_use]
pub struct Filter<T> {
    pub(crate) expr: Expr,
    depth: usize,
    entity: PhantomData<fn() -> T>,
}

impl<T> Filter<T> {
    /// Parses a text filter. Its names and types are checked when a query runs.
    pub fn parse(text: &str) -> Result<Filter<T>> {
        Filter::parse_with(text, &Params::new())
    }

    /// Parses a text filter that has parameters.
    pub fn parse_with(text: &str, params: &Params) -> Result<Filter<T>> {
        let expr = parse(text, params)?;
        let depth = depth(&expr);
        Ok(Filter::new(expr, depth))
    }

    /// The filter that every object matches.
    pub fn all() -> Filter<T> {
        Filter::new(Expr::All(Vec::new()), 1)
    }

    /// Both hold.
    pub fn and(self, other: Filter<T>) -> Filter<T> {
        let (expr, depth) = join(true, [(self.expr, self.depth), (other.expr, other.depth)]);
        Filter::new(expr, depth)
    }

    /// At least one holds.
    pub fn or(self, other: Filter<T>) -> Filter<T> {
        let (expr, depth) = join(false, [(self.expr, self.depth), (other.expr, other.depth)]);
        Filter::new(expr, depth)
    }

    pub(super) fn new(expr: Expr, depth: usize) -> Filter<T> {
        if depth > MAX_DEPTH {
            return Filter::new(Expr::Invalid(format!("a filter nests at most {MAX_DEPTH} deep")), 1);
        }
        Filter { expr, depth, entity: PhantomData }
    }

    pub(super) fn wrap<U>(self, outer: impl FnOnce(Box<Expr>) -> Expr) -> Filter<U> {
        Filter::new(outer(Box::new(self.expr)), self.depth + 1)
    }

    /// Adds this filter to those that a query has.
    pub(crate) fn narrow(self, filter: &mut Option<Expr>) {
        *filter = Some(match filter.take() {
            Some(earlier) => join(true, [(earlier, 0), (self.expr, 0)]).0,
            None => self.expr,
        });
    }
}

/// A chain of one operator stays flat, however long it is.
fn join(all: bool, sides: [(Expr, usize); 2]) -> (Expr, usize) {
    let mut parts = Vec::new();
    let mut deepest = 0;
    for (expr, depth) in sides {
        let (more, depth) = match (expr, all) {
            (Expr::All(more), true) | (Expr::Any(more), false) => (more, depth),
            (single, _) => (vec![single], depth + 1),
        };
        if parts.is_empty() {
            parts = more
        } else {
            parts.extend(more)
        }
        deepest = deepest.max(depth);
    }
    (if all { Expr::All(parts) } else { Expr::Any(parts) }, deepest)
}

fn depth(expr: &Expr) -> usize {
    1 + match expr {
        Expr::All(parts) | Expr::Any(parts) => parts.iter().map(depth).max().unwrap_or(0),
        Expr::Not(inner) | Expr::Refers { inner, .. } | Expr::ReferredBy { inner, .. } => depth(inner),
        Expr::Test { .. } | Expr::Invalid(_) => 0,
    }
}

impl<T> Not for Filter<T> {
    type Output = Filter<T>;

    fn not(self) -> Filter<T> {
        self.wrap(Expr::Not)
    }
}

impl<T> BitAnd for Filter<T> {
    type Output = Filter<T>;

    fn bitand(self, other: Filter<T>) -> Filter<T> {
        self.and(other)
    }
}

impl<T> BitOr for Filter<T> {
    type Output = Filter<T>;

    fn bitor(self, other: Filter<T>) -> Filter<T> {
        self.or(other)
    }
}

impl<T> Clone for Filter<T> {
    fn clone(&self) -> Self {
        Filter::new(self.expr.clone(), self.depth)
    }
}

impl<T> fmt::Debug for Filter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.expr.fmt(f)
    }
}
