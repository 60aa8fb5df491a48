//! The part of a filter that columns can answer, as tests on many slots at once.
//!
//! Negations are moved down to the tests. Each test then keeps the slots where its check is true, or those where it is
//! false, so one bit a slot is enough for three-valued logic.

use std::sync::Arc;

use super::condition::{Check, Condition, Place, Truth};
use crate::index::vector::columns::{CHUNK_WORDS, Column, Ordinals, Request, Subject};
use crate::model::Value;
use crate::model::filter::Comparison;

/// Each range of a test is a pass over its column. This many cost about as much as a pass over the records.
const MOST_RANGES: usize = 256;
/// How many words of 64 slots are tested to estimate the matches. That tells a broad filter from a narrow one.
const SAMPLED_WORDS: usize = 12;

/// Passes every slot whose object matches the filter, and perhaps others.
pub(super) struct Sieve {
    root: Node,
    /// For each of the filter's [parts](Condition::parts), whether no slot passes that fails it.
    pub answered: Vec<bool>,
    /// The fields whose columns it reads. `None` is the id.
    pub positions: Vec<Option<usize>>,
    /// About how many times it goes through a column.
    pub passes: usize,
    words: usize,
}

enum Node {
    All(Vec<Node>),
    Any(Vec<Node>),
    Test { column: Arc<Column>, ranges: Vec<Ordinals>, nulls: bool },
}

impl Sieve {
    /// `None` if no column narrows the filter down.
    pub fn new(condition: &Condition<'_>, request: &Request<'_>, slots: usize) -> Option<Sieve> {
        let mut builder = Builder { request, columns: Vec::new(), passes: 0, is_exact: true };
        let mut nodes = Vec::new();
        let mut answered = Vec::new();
        for part in condition.parts() {
            builder.is_exact = true;
            nodes.extend(builder.node(part, Truth::Yes));
            answered.push(builder.is_exact);
        }
        let mut positions = Vec::new();
        for (position, column) in &builder.columns {
            positions.extend(column.is_some().then_some(*position));
        }
        let words = slots.div_ceil(64);
        (!nodes.is_empty()).then_some(Sieve {
            root: Node::All(nodes),
            answered,
            positions,
            passes: builder.passes,
            words,
        })
    }

    /// Whether only matches pass.
    pub fn is_exact(&self) -> bool {
        !self.answered.contains(&false)
    }

    /// A bit for each slot, set if it passes.
    pub fn scan(&self) -> Vec<u64> {
        let mut bits = vec![u64::MAX; self.words];
        for (at, mask) in bits.chunks_mut(CHUNK_WORDS).enumerate() {
            self.root.keep(at * CHUNK_WORDS, mask);
        }
        bits
    }

    pub fn passes(&self, slot: u32) -> bool {
        let mut mask = [1 << (slot % 64)];
        self.root.keep(slot as usize / 64, &mut mask);
        mask != [0]
    }

    /// About how many slots pass; never none.
    pub fn estimate(&self) -> u64 {
        let mut passed = 1;
        for sample in 0..SAMPLED_WORDS {
            let mut mask = [u64::MAX];
            self.root.keep(sample * self.words / SAMPLED_WORDS, &mut mask);
            passed += u64::from(mask[0].count_ones());
        }
        (passed * self.words as u64).div_ceil(SAMPLED_WORDS as u64)
    }
}

impl Node {
    /// Clears the bits of the slots that do not pass. The mask starts at `first_word`, and stays within one chunk.
    fn keep(&self, first_word: usize, mask: &mut [u64]) {
        match self {
            Node::Test { column, ranges, nulls } => column.keep(ranges, *nulls, first_word, mask),
            Node::All(parts) => parts.iter().for_each(|part| part.keep(first_word, mask)),
            Node::Any(parts) => {
                let mut passed = [0; CHUNK_WORDS];
                let mut kept = [0; CHUNK_WORDS];
                let kept = &mut kept[..mask.len()];
                for part in parts {
                    kept.copy_from_slice(mask);
                    part.keep(first_word, kept);
                    passed.iter_mut().zip(&*kept).for_each(|(passed, kept)| *passed |= kept);
                }
                mask.copy_from_slice(&passed[..kept.len()]);
            }
        }
    }
}

struct Builder<'a> {
    request: &'a Request<'a>,
    /// By the position of the field. A search asks for each only once.
    columns: Vec<(Option<usize>, Option<Arc<Column>>)>,
    passes: usize,
    /// Whether every test so far has had a column.
    is_exact: bool,
}

impl Builder<'_> {
    /// A node that passes at least the slots where `condition` has the `wanted` outcome. `None` would pass all.
    fn node(&mut self, condition: &Condition<'_>, wanted: Truth) -> Option<Node> {
        let node = match condition {
            Condition::Not(inner) => self.node(inner, (wanted == Truth::No).into()),
            Condition::Test(place, check) => self.test(place, check, wanted),
            Condition::Link(_) => None,
            Condition::All(parts) | Condition::Any(parts) => {
                let mut nodes = Vec::new();
                for part in parts {
                    nodes.extend(self.node(part, wanted));
                }
                let needs_all = matches!(condition, Condition::All(_)) == (wanted == Truth::Yes);
                if needs_all {
                    (!nodes.is_empty()).then_some(Node::All(nodes))
                } else {
                    (nodes.len() == parts.len()).then_some(Node::Any(nodes))
                }
            }
        };
        self.is_exact &= node.is_some();
        node
    }

    fn test(&mut self, place: &Place<'_>, check: &Check, wanted: Truth) -> Option<Node> {
        let operands = operands(check, place.kind.required().is_text());
        if !place.steps.is_empty() || operands.as_ref().is_some_and(|operands| operands.len() > MOST_RANGES) {
            return None;
        }
        let column = self.column(place.position)?;
        let accepts = |value: &Value<'_>| check.truth(value) == wanted;
        let ranges = column.ranges(operands.as_deref(), &accepts);
        if ranges.len() > MOST_RANGES {
            return None;
        }
        self.passes += ranges.len();
        Some(Node::Test { column, ranges, nulls: accepts(&Value::Null) })
    }

    fn column(&mut self, position: Option<usize>) -> Option<Arc<Column>> {
        if let Some((_, column)) = self.columns.iter().find(|(known, _)| *known == position) {
            return column.clone();
        }
        let subject = Subject::new(self.request.records.schema, position)?;
        let column = self.request.column(subject);
        self.columns.push((position, column.clone()));
        column
    }
}

/// The values at which the outcome of a check changes. `None` if each text has to be tried.
fn operands(check: &Check, is_text: bool) -> Option<Vec<&Value<'static>>> {
    match check {
        Check::Compare(Comparison::Equal | Comparison::NotEqual, value) => Some(vec![value]),
        Check::In(values, _) => Some(values.iter().collect()),
        Check::Compare(_, value) if !is_text => Some(vec![value]),
        Check::Between(low, high) if !is_text => Some(vec![low, high]),
        Check::IsNull | Check::IsNotNull => Some(Vec::new()),
        _ => (!is_text).then(Vec::new),
    }
}
