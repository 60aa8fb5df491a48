//! Works out, ahead of a series of puts by a unique key, which of them will find their key taken.

use std::collections::{HashMap, HashSet};

use nearbox::dynamic::{EntitySchema, Kind, Object, Value};
use nearbox::{ErrorKind, Id, Query, Snapshot};

use crate::error::{Error, Result};
use crate::path::FieldPath;

/// The fields or paths of a unique index.
pub(crate) struct Key<'s> {
    columns: Vec<FieldPath<'s>>,
}

impl<'s> Key<'s> {
    /// `None` if there are no names, or one is unknown. The put then says so.
    pub fn find(entity: &'s EntitySchema, names: &'s [String]) -> Option<Key<'s>> {
        let columns: Vec<_> = names.iter().map(|name| FieldPath::find(entity, name)).collect::<Option<_>>()?;
        (!columns.is_empty()).then_some(Key { columns })
    }

    /// Refuses an object that has only some of the key's fields. It would count as new, and the defaults that it then
    /// gets could complete the key of a stored object, and overwrite that object's values.
    pub fn check_whole(&self, object: &Object) -> Result<()> {
        let is_given = |column: &&FieldPath<'_>| object.get(column.field.name()).is_some();
        let given = self.columns.iter().find(is_given);
        let missing = self.columns.iter().find(|column| !is_given(column));
        let (Some(given), Some(missing)) = (given, missing) else { return Ok(()) };
        let message = format!(
            "the key has `{}` and lacks `{}`; give every field of the key",
            given.field.name(),
            missing.field.name()
        );
        Err(Error::refused(ErrorKind::InvalidValue, message))
    }

    fn is_left_out_of(&self, object: &Object) -> bool {
        self.columns.iter().any(|column| object.get(column.field.name()).is_none())
    }

    /// The object's value for each column. A key with a null in it is no key.
    fn values<'o>(&self, object: &'o Object) -> Option<Vec<&'o Value<'static>>> {
        self.columns.iter().map(|column| column.follow(object.get(column.field.name())?)).collect()
    }

    fn texts(&self, values: &[&Value<'static>]) -> Vec<String> {
        self.columns.iter().zip(values).map(|(column, value)| text_of(value, column.kind())).collect()
    }
}

/// The values of one unique key: those that are stored, with the changes of the puts so far.
pub(crate) struct Keys<'k> {
    key: &'k Key<'k>,
    stored: Query<Object, Snapshot>,
    added: HashSet<Vec<String>>,
    /// The objects that a put has named by id, each with the key that it has since.
    assigned: HashMap<Id<Object>, Option<Vec<String>>>,
}

impl<'k> Keys<'k> {
    pub fn new(key: &'k Key<'k>, stored: Query<Object, Snapshot>) -> Keys<'k> {
        Keys { key, stored, added: HashSet::new(), assigned: HashMap::new() }
    }

    /// Notes the next put, and returns whether it replaces an object that has its key.
    pub fn put(&mut self, object: &Object) -> Result<bool> {
        if self.key.is_left_out_of(object) {
            return Ok(false);
        }
        let mut taken = None;
        if let Some(values) = self.key.values(object) {
            let texts = self.key.texts(&values);
            if self.added.contains(&texts) || self.is_still_stored(&values)? {
                return Ok(true);
            }
            self.added.insert(texts.clone());
            taken = Some(texts);
        }
        if object.id() != Id::NEW
            && let Some(Some(freed)) = self.assigned.insert(object.id(), taken)
        {
            self.added.remove(&freed);
        }
        Ok(false)
    }

    fn is_still_stored(&self, values: &[&Value<'static>]) -> Result<bool> {
        let mut holders = self.stored.clone();
        for (column, &value) in self.key.columns.iter().zip(values) {
            holders = holders.filter(Object::field(column.name()).eq(value.clone()));
        }
        match holders.ids() {
            Ok(holders) => Ok(holders.iter().any(|holder| !self.assigned.contains_key(holder))),
            // The put says why this key is no good.
            Err(error) if error.kind() == ErrorKind::Query => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

/// The same text for two values that an index takes as one, such as 1 and 1.0, or free-form maps in another order.
fn text_of(value: &Value<'_>, kind: Option<&Kind>) -> String {
    // Adding zero turns -0.0 into 0.0.
    match (value, value.as_f64(), kind.map(Kind::required)) {
        (_, Some(number), Some(Kind::F32)) => (number as f32 + 0.0).to_string(),
        (_, Some(number), Some(Kind::F64)) => (number + 0.0).to_string(),
        (Value::Float(number), ..) if number.fract() == 0.0 => format!("{:.0}", number + 0.0),
        (_, Some(_), _) => value.to_string(),
        (Value::List(items), ..) => format!("[{}]", Vec::from_iter(items.iter().map(|it| text_of(it, kind))).join(",")),
        (Value::Map(entries), ..) => {
            let mut texts = Vec::from_iter(entries.iter().map(|(key, it)| format!("{key:?}:{}", text_of(it, kind))));
            texts.sort_unstable();
            format!("{{{}}}", texts.join(","))
        }
        _ => format!("{value:?}"),
    }
}
