//! Reads a model from text, which is how C and the languages on top of it declare their entities.
//!
//! ```text
//! Task [sync, index(done, due)] {
//!     title: text [full_text];
//!     due: optional<timestamp>;
//!     done: bool [default = false];
//! }
//! ```
//!
//! The attributes are those of the derive macro. `docs/models.md` has the whole syntax.

use std::collections::HashSet;
use std::sync::Arc;

use nearbox::ErrorKind;
use nearbox::dynamic::{Kind, TextIndex, Value};

use crate::description::{
    DefaultValue, EntityDescription, FieldDescription, SyncMode, Type, VectorDescription, on_remove_named,
};
use crate::error::{Error, Result};
use crate::model_tokens::{Token, Tokens};

const MOST_BYTES: usize = 16 << 20;
/// The engine's limit is lower. This one only keeps the parser within its stack.
const MOST_LEVELS: usize = 100;

const TYPES: &str = "bool, int, int8 to int128, uint8 to uint128, float, float32, float64, text, bytes, timestamp, \
                     duration, date, uuid, any, optional<T>, list<T>, set<T>, map<T>, ref<Entity>, enum<A, B>, \
                     struct { } and union { }";

/// The entities that `text` describes, in its order.
pub fn parse_model(text: &str) -> Result<Vec<Arc<EntityDescription>>> {
    if text.len() > MOST_BYTES {
        return Err(Error::refused(ErrorKind::Limit, format!("a model's text has at most {} MiB", MOST_BYTES >> 20)));
    }
    let mut tokens = Tokens::new(text)?;
    let mut model = Vec::new();
    while *tokens.peek() != Token::End {
        model.push(Arc::new(entity(&mut tokens)?));
    }
    Ok(model)
}

fn entity(tokens: &mut Tokens<'_>) -> Result<EntityDescription> {
    let mut entity = EntityDescription { name: tokens.name("the name of an entity")?, ..Default::default() };
    if tokens.accept('[')? {
        tokens.list_until(']', |tokens| entity_attribute(tokens, &mut entity))?;
    }
    for Member { field, is_indexed, is_unique } in members(tokens, 0)? {
        if is_unique {
            entity.unique.push(vec![field.name.clone()]);
        } else if is_indexed {
            entity.indexes.push(vec![field.name.clone()]);
        }
        entity.fields.push(field);
    }
    Ok(entity)
}

fn entity_attribute(tokens: &mut Tokens<'_>, entity: &mut EntityDescription) -> Result<()> {
    match tokens.name("an attribute")?.as_str() {
        "index" => entity.indexes.push(names(tokens, '(', ')')?),
        "unique" => entity.unique.push(names(tokens, '(', ')')?),
        "renamed_from" => entity.renamed_from.push(tokens.name_after('=', "the former name")?),
        "sync" => entity.sync = only_setting(tokens, "identity")?.map_or(SyncMode::Synced, SyncMode::SyncedBy),
        other => {
            let problem = format!("an entity takes index(..), unique(..), sync and renamed_from, not `{other:.40}`");
            return Err(tokens.fault(&problem));
        }
    }
    Ok(())
}

/// A field, with the attributes that an entity keeps for it.
struct Member {
    field: FieldDescription,
    is_indexed: bool,
    is_unique: bool,
}

fn members(tokens: &mut Tokens<'_>, level: usize) -> Result<Vec<Member>> {
    tokens.expect('{')?;
    let mut members = Vec::new();
    let mut names = HashSet::new();
    while !tokens.accept('}')? {
        let name = tokens.name("the name of a field, or `}`")?;
        if !names.insert(name.clone()) {
            return Err(tokens.fault(&format!("two fields are named `{name:.40}`")));
        }
        tokens.expect(':')?;
        let field = FieldDescription::new(name, field_type(tokens, level)?);
        let mut member = Member { field, is_indexed: false, is_unique: false };
        if tokens.accept('[')? {
            tokens.list_until(']', |tokens| field_attribute(tokens, &mut member))?;
        }
        if level > 0 && (member.is_indexed || member.is_unique) {
            return Err(tokens.fault("a field of an embedded struct cannot be indexed; move it to the entity"));
        }
        members.push(member);
        if *tokens.peek() != Token::Symbol('}') {
            tokens.expect(';')?;
        }
    }
    Ok(members)
}

fn field_attribute(tokens: &mut Tokens<'_>, member: &mut Member) -> Result<()> {
    let field = &mut member.field;
    match tokens.name("an attribute")?.as_str() {
        "index" => member.is_indexed = true,
        "unique" => member.is_unique = true,
        "owns" => field.owns = true,
        "renamed_from" => field.renamed_from.push(tokens.name_after('=', "the former name")?),
        "on_remove" => field.on_remove = Some(on_remove_named(&tokens.name_after('=', "an action")?)?),
        "default" => field.default = Some(DefaultValue::Fixed(literal(tokens)?)),
        "vector" => field.vector = Some(vector(tokens)?),
        "full_text" => {
            field.full_text = Some(match only_setting(tokens, "stemming")? {
                Some(language) => TextIndex::new().with_stemming(language),
                None => TextIndex::new(),
            });
        }
        other => {
            let problem = format!(
                "a field takes index, unique, vector(..), full_text, owns, on_remove, default and renamed_from, not \
                 `{other:.40}`"
            );
            return Err(tokens.fault(&problem));
        }
    }
    Ok(())
}

/// The value in `(name = value)`, if a parenthesis is next.
fn only_setting(tokens: &mut Tokens<'_>, name: &str) -> Result<Option<String>> {
    if !tokens.accept('(')? {
        return Ok(None);
    }
    if tokens.name(name)? != name {
        return Err(tokens.fault(&format!("the only setting here is {name}")));
    }
    let value = tokens.name_after('=', "a value")?;
    tokens.expect(')')?;
    Ok(Some(value))
}

fn vector(tokens: &mut Tokens<'_>) -> Result<VectorDescription> {
    let mut vector = VectorDescription::default();
    tokens.expect('(')?;
    tokens.list_until(')', |tokens| {
        let setting = tokens.name("a setting")?;
        let value = tokens.name_after('=', "a value")?;
        let number = || value.parse().map_err(|_| tokens.fault(&format!("{setting} must be a whole number")));
        match setting.as_str() {
            "dims" => vector.dims = number()?,
            "m" => vector.m = Some(number()?),
            "ef_construction" => vector.ef_construction = Some(number()?),
            "metric" => vector.metric = Some(value.parse()?),
            _ => return Err(tokens.fault("a vector takes dims, metric, m and ef_construction")),
        }
        Ok(())
    })?;
    if vector.dims == 0 {
        return Err(tokens.fault("a vector needs its length, as in vector(dims = 384)"));
    }
    Ok(vector)
}

/// The value after `=`. A word that is no number and no boolean is text, such as the variant of an enum.
fn literal(tokens: &mut Tokens<'_>) -> Result<Value<'static>> {
    tokens.expect('=')?;
    let is_quoted = matches!(tokens.peek(), Token::Quoted(_));
    let text = tokens.name("a number, a boolean or text")?;
    let is_numeric = text.starts_with(|first: char| first.is_ascii_digit() || matches!(first, '-' | '+' | '.'));
    if is_quoted {
        Ok(text.into())
    } else if let Ok(truth) = text.parse::<bool>() {
        Ok(truth.into())
    } else if !is_numeric {
        Ok(text.into())
    } else if let Ok(number) = text.parse::<i128>() {
        Ok(number.into())
    } else if let Ok(number) = text.parse::<u128>() {
        Ok(number.into())
    } else {
        text.parse::<f64>().map(Value::from).map_err(|_| tokens.fault("that is no number; put text in quotes"))
    }
}

fn names(tokens: &mut Tokens<'_>, open: char, close: char) -> Result<Vec<String>> {
    let mut names = Vec::new();
    tokens.expect(open)?;
    tokens.list_until(close, |tokens| tokens.name("a name").map(|name| names.push(name)))?;
    Ok(names)
}

fn field_type(tokens: &mut Tokens<'_>, level: usize) -> Result<Type> {
    if level > MOST_LEVELS {
        return Err(Error::refused(ErrorKind::Limit, "a type in the model nests too deep; the most is 32"));
    }
    Ok(match tokens.name("a type")?.as_str() {
        "optional" => Type::Optional(inner_type(tokens, level)?),
        "list" => Type::List(inner_type(tokens, level)?),
        "set" => Type::Set(inner_type(tokens, level)?),
        "map" => Type::Map(inner_type(tokens, level)?),
        "enum" => Type::Exact(Kind::Enum(names(tokens, '<', '>')?)),
        "ref" => {
            let target = tokens.name_after('<', "the name of an entity")?;
            tokens.expect('>')?;
            Type::Exact(Kind::Ref(target))
        }
        "struct" => Type::Struct(members(tokens, level + 1)?.into_iter().map(|member| member.field).collect()),
        "union" => Type::Union(members(tokens, level + 1)?.into_iter().map(variant).collect()),
        single => {
            Type::named(single).map_err(|_| tokens.fault(&format!("`{single:.40}` is no type; there are {TYPES}")))?
        }
    })
}

fn inner_type(tokens: &mut Tokens<'_>, level: usize) -> Result<Box<Type>> {
    tokens.expect('<')?;
    let inner = field_type(tokens, level + 1)?;
    tokens.expect('>')?;
    Ok(Box::new(inner))
}

/// The engine keeps each variant of a union as an optional field.
fn variant(Member { field, .. }: Member) -> FieldDescription {
    FieldDescription { of: Type::Optional(Box::new(field.of.required().clone())), ..field }
}
