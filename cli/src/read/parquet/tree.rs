//! Lists, maps and structs, rebuilt from the definition and repetition levels of their leaves.

use std::ops::Range;

use anyhow::{Result, bail, ensure};
use parquet::basic::{ConvertedType, Repetition};
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::declared;
use super::leaf::Leaf;
use crate::cells::{Cell, MAX_NESTING, MAX_VALUES, Shape, too_many_values};
use crate::read::logical::entry;

/// One field of the schema.
pub struct Node {
    name: String,
    repetition: Repetition,
    /// The definition level from which the field is there.
    defined: i16,
    /// The repetition level at which it repeats.
    repeats: i16,
    leaves: Range<usize>,
    content: Content,
}

enum Content {
    Value,
    Struct(Vec<Node>),
    /// A group that only stands for its one child, as the outer levels of a list do.
    Wrapper(Box<Node>),
    /// The repeated pairs of key and value.
    Map(Box<Node>),
}

pub fn of(fields: &[TypePtr]) -> Result<Vec<Node>> {
    let mut leaves = 0;
    fields.iter().map(|field| Node::new(field, None, (0, 0, 0), &mut leaves)).collect()
}

impl Node {
    fn new(field: &Type, list: Option<&str>, above: (i16, i16, usize), leaves: &mut usize) -> Result<Node> {
        ensure!(above.2 <= 2 * MAX_NESTING, "column `{}` nests more than {MAX_NESTING} deep", field.name());
        let (info, name, first) = (field.get_basic_info(), field.name(), *leaves);
        let repetition = if info.has_repetition() { info.repetition() } else { Repetition::REQUIRED };
        let defined = above.0 + i16::from(repetition != Repetition::REQUIRED);
        let repeats = above.1 + i16::from(repetition == Repetition::REPEATED);
        let content = if field.is_primitive() {
            *leaves += 1;
            Content::Value
        } else {
            let is_list = info.converted_type() == ConvertedType::LIST;
            let child =
                |child: &TypePtr| Node::new(child, is_list.then_some(name), (defined, repeats, above.2 + 1), leaves);
            let children = field.get_fields().iter().map(child).collect::<Result<Vec<_>>>()?;
            ensure!(!children.is_empty(), "the struct `{name}` has no fields");
            // Old writers give a list's elements these names, and leave out the level between.
            let wraps = list.is_some_and(|list| name != "array" && name != format!("{list}_tuple"));
            let is_map = matches!(info.converted_type(), ConvertedType::MAP | ConvertedType::MAP_KEY_VALUE);
            match <[Node; 1]>::try_from(children) {
                Ok([child]) if is_list || wraps => Content::Wrapper(Box::new(child)),
                Ok([child]) if is_map => Content::Map(Box::new(child)),
                Ok(child) => Content::Struct(child.into()),
                Err(children) => Content::Struct(children),
            }
        };
        Ok(Node { name: name.to_owned(), repetition, defined, repeats, leaves: first..*leaves, content })
    }

    /// The type that the schema declares. Most writers declare everything nullable, so that is left to the values.
    pub fn shape(&self, schema: &SchemaDescriptor, in_list: bool) -> Shape {
        let is_repeated = self.repetition == Repetition::REPEATED;
        let content = match &self.content {
            Content::Value => declared::kind(&schema.column(self.leaves.start), in_list || is_repeated)
                .map_or_else(Shape::default, |kind| Shape::declared(&kind)),
            Content::Wrapper(child) => child.shape(schema, is_repeated),
            Content::Struct(children) => Shape::structure(
                children.iter().map(|child| (child.name.clone(), child.shape(schema, false))).collect(),
            ),
            Content::Map(pairs) => Shape::map(match &pairs.content {
                Content::Struct(pair) if pair.len() > 1 => pair[1].shape(schema, false),
                _ => Shape::default(),
            }),
        };
        if is_repeated { Shape::list(content) } else { content }
    }

    /// The value of a top-level field in the next record.
    pub fn record(&self, leaves: &mut [Leaf]) -> Result<Cell> {
        leaves[self.leaves.clone()].iter_mut().try_for_each(Leaf::fill)?;
        self.read(leaves)
    }

    fn read(&self, leaves: &mut [Leaf]) -> Result<Cell> {
        let (first, is_repeated) = (self.leaves.start, self.repetition == Repetition::REPEATED);
        if leaves[first].definition() < self.defined {
            leaves[self.leaves.clone()].iter_mut().for_each(Leaf::skip);
            return Ok(if is_repeated { Cell::List(Vec::new()) } else { Cell::NULL });
        }
        if !is_repeated {
            return self.content(leaves);
        }
        if self.holds_plain_values()
            && let Some(packed) = leaves[first].packed_list(self.repeats)
        {
            return Ok(packed);
        }
        let mut items = vec![self.content(leaves)?];
        while leaves[first].repetition() == self.repeats {
            ensure!(items.len() < MAX_VALUES, too_many_values());
            items.push(self.content(leaves)?);
        }
        Ok(Cell::List(items))
    }

    fn holds_plain_values(&self) -> bool {
        match &self.content {
            Content::Wrapper(child) => matches!(child.content, Content::Value) && child.repeats == self.repeats,
            content => matches!(content, Content::Value),
        }
    }

    fn content(&self, leaves: &mut [Leaf]) -> Result<Cell> {
        match &self.content {
            Content::Value => leaves[self.leaves.start].value(),
            Content::Wrapper(child) => child.read(leaves),
            Content::Struct(children) => {
                let member = |child: &Node| Ok((child.name.clone(), child.read(leaves)?));
                children.iter().map(member).collect::<Result<_>>().map(Cell::Map)
            }
            Content::Map(pairs) => match pairs.read(leaves)? {
                Cell::List(pairs) => pairs.into_iter().map(entry).collect::<Result<_>>().map(Cell::Map),
                _ => bail!("the map is malformed"),
            },
        }
    }
}
