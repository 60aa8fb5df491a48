//! Which objects a query gives, and in what order.

use nearbox::bounds::Source;
use nearbox::dynamic::{EntitySchema, Object};
use nearbox::{Filter, Query};

/// One key to sort by.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    /// A field's name, or a path into embedded structs.
    pub field: String,
    /// Whether the highest value comes first.
    pub descending: bool,
}

impl Order {
    /// Reads `field` or `field:asc`, and `-field` or `field:desc`. A field whose whole name is `text` is just that.
    pub fn parse(text: &str, entity: &EntitySchema) -> Order {
        let (field, descending) = match (text.rsplit_once(':'), text.strip_prefix('-')) {
            _ if entity.field(text).is_some() => (text, false),
            (_, Some(field)) if entity.field(field).is_some() => (field, true),
            (Some((field, way)), _) if way.eq_ignore_ascii_case("desc") => (field, true),
            (Some((field, way)), _) if way.eq_ignore_ascii_case("asc") => (field, false),
            (_, Some(path)) => (path, true),
            (_, None) => (text, false),
        };
        Order { field: field.to_owned(), descending }
    }

    /// The same key, the other way round.
    pub fn reversed(self) -> Order {
        Order { descending: !self.descending, ..self }
    }
}

/// The parts of a query. The default is every object, in the order of the ids.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    /// What the objects must match.
    pub filter: Option<Filter<Object>>,
    /// The keys to sort by. Each breaks the ties of those before it.
    pub order: Vec<Order>,
    /// How many objects to skip.
    pub offset: Option<usize>,
    /// How many objects to give at most.
    pub limit: Option<usize>,
}

impl Selection {
    /// Adds these parts to a query.
    pub fn apply<S: Source>(&self, mut query: Query<Object, S>) -> Query<Object, S> {
        if let Some(filter) = &self.filter {
            query = query.filter(filter.clone());
        }
        for order in &self.order {
            let field = Object::field(&order.field);
            query = if order.descending { query.order_by_desc(field) } else { query.order_by(field) };
        }
        if let Some(offset) = self.offset {
            query = query.offset(offset);
        }
        if let Some(limit) = self.limit {
            query = query.limit(limit);
        }
        query
    }
}
