//! The narrowest type that holds every cell of a column without loss.

use nearbox::dynamic::{FieldSchema, Kind, Value};
use nearbox_binding::json;

use super::number::{self, Decimal, EXACT_IN_FLOAT};
use super::time::{self, DateOrder};
use super::variety::Variety;
use super::{Cell, MAX_NAME, MAX_NESTING, boolean, free_form};

/// Objects with more different keys than this are maps, not structs.
const MAX_MEMBERS: usize = 256;
/// Any integer of this many digits fits in 128 bits.
const I128_DIGITS: usize = 38;

/// What the cells seen so far have in common.
#[derive(Clone, Debug, Default)]
pub struct Shape {
    pub(super) form: Form,
    nullable: bool,
    /// Whether a word such as `NA` was seen, which is null in any column but one of text.
    has_words: bool,
    variety: Variety,
    /// Whether something here or further in is declared as text, or is what only text holds without loss.
    needs_text: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) enum Form {
    #[default]
    Unknown,
    Bool,
    /// With a decimal point, and with a decimal comma.
    Number(Readings<Range>),
    /// With the day first, and with the month first.
    Time(Readings<()>),
    Duration,
    Bytes,
    Text,
    /// Values of several types, which only text or a free-form value can hold.
    Mixed,
    List(Box<Shape>),
    /// The members, and whether every object has them all.
    Struct(Vec<(String, Shape)>, bool),
    Map(Box<Shape>),
}

/// Two ways to read a column, each kept while every cell allows it.
#[derive(Clone, Debug)]
pub(super) struct Readings<T> {
    ways: [Option<T>; 2],
    /// Whether some cell has another value in each.
    differ: bool,
}

impl<T> Readings<T> {
    fn of<V: PartialEq>(values: [Option<V>; 2], describe: impl Fn(V) -> T) -> Option<Readings<T>> {
        let differ = values[0] != values[1];
        values.iter().any(Option::is_some).then(|| Readings { ways: values.map(|value| value.map(&describe)), differ })
    }

    fn merge(self, other: Readings<T>, join: impl Fn(T, T) -> Option<T>) -> Option<Readings<T>> {
        let ([a, b], [c, d]) = (self.ways, other.ways);
        let ways = [a.zip(c), b.zip(d)].map(|pair| pair.and_then(|(ours, theirs)| join(ours, theirs)));
        ways.iter().any(Option::is_some).then_some(Readings { ways, differ: self.differ || other.differ })
    }

    /// The ways that the cells allow, or none if it makes no difference.
    fn allowed<W: Copy>(&self, names: [W; 2]) -> Vec<W> {
        (0..2).filter(|&at| self.differ && self.ways[at].is_some()).map(|at| names[at]).collect()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Range {
    least: i128,
    greatest: u128,
    has_floats: bool,
    /// Whether the file states that all have 32 bits.
    narrow: bool,
}

impl Range {
    fn of(number: Value<'_>) -> Range {
        match number {
            Value::Int(least) if least < 0 => Range { least, ..Range::default() },
            Value::Int(greatest) => Range { greatest: greatest.unsigned_abs(), ..Range::default() },
            Value::UInt(greatest) => Range { greatest, ..Range::default() },
            _ => Range { has_floats: true, ..Range::default() },
        }
    }

    fn join(self, other: Range) -> Option<Range> {
        let joined = Range {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
            has_floats: self.has_floats || other.has_floats,
            narrow: self.narrow && other.narrow && self.has_floats == other.has_floats,
        };
        joined.kind().map(|_| joined)
    }

    fn kind(self) -> Option<Kind> {
        Some(match self {
            Range { narrow: true, has_floats, .. } => {
                if has_floats {
                    Kind::F32
                } else {
                    Kind::I32
                }
            }
            Range { has_floats: true, least, greatest, .. } => {
                (least.unsigned_abs().max(greatest) <= EXACT_IN_FLOAT).then_some(Kind::F64)?
            }
            Range { least, greatest, .. } if i64::try_from(least).is_ok() && i64::try_from(greatest).is_ok() => {
                Kind::I64
            }
            Range { least: 0, greatest, .. } if u64::try_from(greatest).is_ok() => Kind::U64,
            Range { greatest, .. } if i128::try_from(greatest).is_ok() => Kind::I128,
            Range { least, .. } => (least == 0).then_some(Kind::U128)?,
        })
    }
}

impl Form {
    fn number(range: Range) -> Form {
        Form::Number(Readings { ways: [Some(range); 2], differ: false })
    }

    fn narrow(has_floats: bool) -> Form {
        Form::number(Range { has_floats, narrow: true, ..Range::default() })
    }

    fn of(cell: &Cell, depth: usize) -> Form {
        let list = |form: Form| Form::List(Box::new(Shape::new(form)));
        match cell {
            Cell::Typed(Value::Bool(_)) => Form::Bool,
            Cell::Typed(number @ (Value::Int(_) | Value::UInt(_) | Value::Float(_))) => {
                Form::number(Range::of(number.clone()))
            }
            Cell::Typed(Value::Timestamp(_)) => Form::Time(Readings { ways: [Some(()); 2], differ: false }),
            Cell::Typed(Value::Bytes(_)) => Form::Bytes,
            Cell::Typed(Value::F32s(_)) => list(Form::narrow(true)),
            Cell::Typed(Value::I32s(_)) => list(Form::narrow(false)),
            Cell::Typed(_) | Cell::Absent => Form::Text,
            Cell::Single(_) => Form::narrow(true),
            Cell::Number(text) => {
                number::lossless(text, Decimal::Point).map_or(Form::Mixed, |number| Form::number(Range::of(number)))
            }
            Cell::Quoted(text) if number::non_finite(text).is_some() => Form::number(Range::of(Value::Float(0.0))),
            Cell::Quoted(text) => Form::spelled(text),
            Cell::Loose(text) => Form::loose(text.trim()),
            _ if depth >= MAX_NESTING => Form::Mixed,
            Cell::Json(json) => Cell::unfold(json).map_or(Form::Text, |cell| Form::of(&cell, depth)),
            Cell::List(items) => {
                Form::List(Box::new(Shape::common(items.iter().map(|item| Shape::at(item, depth + 1)))))
            }
            Cell::Map(entries) => {
                let members = entries.iter().map(|(key, cell)| (key.clone(), Shape::at(cell, depth + 1)));
                Form::structure(members.collect(), true)
            }
        }
    }

    fn loose(text: &str) -> Form {
        if text.starts_with(['[', '{']) {
            return Cell::unfold(text).map_or(Form::Text, |cell| Form::of(&cell, 0));
        }
        let numbers = [Decimal::Point, Decimal::Comma].map(|decimal| number::lossless(text, decimal));
        let number = Readings::of(numbers, Range::of).map(Form::Number);
        number.or_else(|| boolean(text).map(|_| Form::Bool)).unwrap_or_else(|| Form::spelled(text))
    }

    fn spelled(text: &str) -> Form {
        match Readings::of([DateOrder::Dmy, DateOrder::Mdy].map(|order| time::instant(text, order)), drop) {
            Some(readings) => Form::Time(readings),
            None if json::parse_duration(text).is_some() => Form::Duration,
            None if json::parse_bytes(text).is_some() => Form::Bytes,
            None => Form::Text,
        }
    }

    fn structure(members: Vec<(String, Shape)>, complete: bool) -> Form {
        if members.len() <= MAX_MEMBERS && members.iter().all(|(name, _)| (1..=MAX_NAME).contains(&name.len())) {
            return Form::Struct(members, complete);
        }
        Form::Map(Box::new(Shape::common(members.into_iter().map(|member| member.1))))
    }

    /// Whether some element, member or value of a map passes the test.
    fn has_part(&self, test: impl Fn(&Shape) -> bool) -> bool {
        match self {
            Form::List(inner) | Form::Map(inner) => test(inner),
            Form::Struct(members, _) => members.iter().any(|(_, shape)| test(shape)),
            _ => false,
        }
    }

    fn merge(self, other: Form) -> Form {
        match (self, other) {
            (Form::Unknown, form) | (form, Form::Unknown) => form,
            (Form::Number(ours), Form::Number(theirs)) => {
                ours.merge(theirs, Range::join).map_or(Form::Mixed, Form::Number)
            }
            (Form::Time(ours), Form::Time(theirs)) => {
                ours.merge(theirs, |(), ()| Some(())).map_or(Form::Text, Form::Time)
            }
            (Form::List(ours), Form::List(theirs)) => Form::List(Box::new(ours.merge(*theirs))),
            (Form::Map(ours), Form::Map(theirs)) => Form::Map(Box::new(ours.merge(*theirs))),
            (Form::Map(values), Form::Struct(members, _)) | (Form::Struct(members, _), Form::Map(values)) => {
                Form::Map(Box::new(members.into_iter().map(|member| member.1).fold(*values, Shape::merge)))
            }
            (Form::Struct(mut ours, was_complete), Form::Struct(theirs, is_complete)) => {
                let counts = [ours.len(), theirs.len()];
                for (at, (name, shape)) in theirs.into_iter().enumerate() {
                    // Objects mostly have their keys in one order, which spares a search for each.
                    let in_order = ours.get(at).is_some_and(|member| member.0 == name).then_some(at);
                    match in_order.or_else(|| ours.iter().position(|member| member.0 == name)) {
                        Some(at) => ours[at].1 = std::mem::take(&mut ours[at].1).merge(shape),
                        None => ours.push((name, shape)),
                    }
                }
                let complete = was_complete && is_complete && counts == [ours.len(); 2];
                Form::structure(ours, complete)
            }
            (ours, theirs) if std::mem::discriminant(&ours) == std::mem::discriminant(&theirs) => ours,
            (Form::Text, Form::Time(_)) | (Form::Time(_), Form::Text) => Form::Text,
            _ => Form::Mixed,
        }
    }
}

impl Shape {
    pub fn of(cell: &Cell) -> Shape {
        Shape::at(cell, 0)
    }

    /// The shape of a column whose file declares this type for its single values.
    pub fn declared(kind: &Kind) -> Shape {
        let integers = |least, greatest| Form::number(Range { least, greatest, ..Range::default() });
        Shape::new(match kind {
            Kind::Bool => Form::Bool,
            Kind::I32 => Form::narrow(false),
            Kind::F32 => Form::narrow(true),
            Kind::I64 => integers(0, 0),
            Kind::U64 => integers(0, u64::MAX.into()),
            Kind::I128 => integers(i128::MIN, 0),
            Kind::F64 => Form::number(Range { has_floats: true, ..Range::default() }),
            Kind::Timestamp => Form::Time(Readings { ways: [Some(()); 2], differ: false }),
            Kind::Bytes => Form::Bytes,
            _ => return Shape { needs_text: true, ..Shape::new(Form::Text) },
        })
    }

    pub fn list(items: Shape) -> Shape {
        Shape::new(Form::List(Box::new(items)))
    }

    pub fn map(values: Shape) -> Shape {
        Shape::new(Form::Map(Box::new(values)))
    }

    pub fn structure(members: Vec<(String, Shape)>) -> Shape {
        Shape::new(Form::structure(members, true))
    }

    fn new(form: Form) -> Shape {
        Shape { needs_text: form.has_part(|part| part.needs_text), form, ..Shape::default() }
    }

    fn at(cell: &Cell, depth: usize) -> Shape {
        if cell.is_missing() {
            let has_words = matches!(cell, Cell::Loose(_) | Cell::Quoted(_));
            return Shape { nullable: true, has_words, ..Shape::default() };
        }
        let mut shape = Shape { variety: Variety::of(cell), ..Shape::new(Form::of(cell, depth)) };
        match cell {
            Cell::Number(text) if shape.is_text() || text.len() > I128_DIGITS => {
                shape.needs_text = free_form::exact_number(text).is_err();
            }
            // No type holds this list or object, as when it nests too deep for one.
            Cell::Json(_) | Cell::List(_) | Cell::Map(_) if shape.is_text() => {
                shape.variety = Variety::SEVERAL;
                shape.needs_text = free_form::read_within(cell.clone(), depth).is_err();
            }
            _ => {}
        }
        shape
    }

    fn common(shapes: impl Iterator<Item = Shape>) -> Shape {
        shapes.fold(Shape::default(), Shape::merge)
    }

    fn merge(self, other: Shape) -> Shape {
        Shape {
            form: self.form.merge(other.form),
            nullable: self.nullable || other.nullable,
            has_words: self.has_words || other.has_words,
            variety: self.variety.merge(other.variety),
            needs_text: self.needs_text || other.needs_text,
        }
    }

    /// Widens the shape to hold one more cell.
    pub fn observe(&mut self, cell: &Cell) {
        let is_string = matches!(cell, Cell::Loose(_) | Cell::Quoted(_) | Cell::Typed(Value::Text(_)));
        if !self.is_text() || !is_string {
            *self = std::mem::take(self).merge(Shape::of(cell));
        } else if !cell.is_missing() {
            // What the string may spell no longer matters, and finding it out takes time.
            self.variety = self.variety.merge(Variety::of(cell));
        }
    }

    /// Whether JSON values of several types meet here or further in, and a free-form field would hold all of them.
    pub fn is_free_form(&self) -> bool {
        !self.needs_text && self.varies()
    }

    fn varies(&self) -> bool {
        (self.is_text() && self.variety == Variety::SEVERAL) || self.form.has_part(Shape::varies)
    }

    /// Whether only text or a free-form value can hold the cells, whatever follows.
    pub fn is_text(&self) -> bool {
        matches!(self.form, Form::Text | Form::Mixed)
    }

    /// Whether no cell has had a value.
    pub fn is_unknown(&self) -> bool {
        matches!(self.form, Form::Unknown)
    }

    /// Whether every cell was empty.
    pub fn is_blank(&self) -> bool {
        self.is_unknown() && !self.has_words
    }

    /// The decimal marks that fit the cells; none if the mark makes no difference.
    pub fn decimals(&self) -> Vec<Decimal> {
        match &self.form {
            Form::Number(readings) => readings.allowed([Decimal::Point, Decimal::Comma]),
            _ => Vec::new(),
        }
    }

    /// The orders of day and month that fit the cells; none if the order makes no difference.
    pub fn date_orders(&self) -> Vec<DateOrder> {
        match &self.form {
            Form::Time(readings) => readings.allowed([DateOrder::Dmy, DateOrder::Mdy]),
            _ => Vec::new(),
        }
    }

    /// The type of the values that are not null.
    pub fn kind(&self, decimal: Decimal) -> Kind {
        match &self.form {
            _ if self.is_free_form() => Kind::Any,
            Form::Bool => Kind::Bool,
            Form::Number(readings) => readings.ways[decimal as usize].and_then(Range::kind).unwrap_or(Kind::Text),
            Form::Time(_) => Kind::Timestamp,
            Form::Duration => Kind::Duration,
            Form::Bytes => Kind::Bytes,
            Form::Unknown | Form::Text | Form::Mixed => Kind::Text,
            Form::List(items) => items.inner_kind(false).list(),
            Form::Map(values) => Kind::Map(Box::new(values.inner_kind(false))),
            Form::Struct(members, complete) => {
                // A map keeps each object's own keys, where a struct would fill the others in with null.
                let values = Shape::common(members.iter().map(|member| member.1.clone()));
                if members.is_empty() || (!complete && !matches!(values.form, Form::Mixed) && !values.is_nested()) {
                    return Kind::Map(Box::new(values.inner_kind(false)));
                }
                // Every member is optional, so that one which a later file leaves out reads as null, not as zero.
                let field = |(name, shape): &(String, Shape)| FieldSchema::new(&**name, shape.inner_kind(true));
                Kind::Struct(members.iter().map(field).collect())
            }
        }
    }

    pub fn is_nested(&self) -> bool {
        matches!(self.form, Form::List(_) | Form::Struct(..) | Form::Map(_))
    }

    /// Inside a list or an object, dates that depend on the order of day and month stay text.
    pub(super) fn inner_kind(&self, optional: bool) -> Kind {
        let kind = if self.date_orders().is_empty() { self.kind(Decimal::Point) } else { Kind::Text };
        if optional || self.nullable { kind.optional() } else { kind }
    }
}
