//! Finds the field that each parameter of a text filter is compared with.
//!
//! Some of a host's values are stored in more than one way: an enum's member by its name or by its value, an object
//! whole or as its id. A parameter must take the way of its field, so the field must be known before the engine
//! parses the filter. This only follows names and placeholders. What is wrong with a filter is the engine's to say.

use std::collections::HashMap;
use std::fmt;

use nearbox::ErrorKind;
use nearbox::dynamic::{EntitySchema, Kind, Schema, Value};

use crate::error::{Error, Result};
use crate::kinds;
use crate::quotes::split_quoted;

/// A parameter's place in a filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Placeholder<'t> {
    /// `?`, `?1` or `$1`, by its number from 1.
    Positional(usize),
    /// `:name`
    Named(&'t str),
}

impl fmt::Display for Placeholder<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Placeholder::Positional(number) => write!(f, "parameter {number}"),
            Placeholder::Named(name) => write!(f, ":{name}"),
        }
    }
}

/// The placeholders of one filter, each with the type of the field that it is compared with.
#[derive(Default)]
pub struct Operands<'a> {
    uses: HashMap<Placeholder<'a>, Vec<&'a Kind>>,
}

impl<'a> Operands<'a> {
    /// Reads a filter on `collection`.
    pub fn find(filter: &'a str, schema: &'a Schema, collection: &str) -> Operands<'a> {
        let tokens = tokens(filter);
        let mut uses = HashMap::<_, Vec<_>>::new();
        // A subquery changes the entity until its parenthesis closes.
        let mut entity = schema.entity(collection);
        let mut outer_entities = Vec::new();
        let mut subject = None;
        let mut starts_term = true;
        for (at, token) in tokens.iter().enumerate() {
            let rest = &tokens[at + 1..];
            match token {
                Token::Open => outer_entities.push(entity),
                Token::Close => entity = outer_entities.pop().flatten(),
                _ if token.is_keyword("SELECT") => entity = selected_entity(rest, schema),
                _ if starts_term && token.name().is_some() => subject = kind_at(&tokens[at..], entity, schema),
                Token::Placeholder(placeholder) => {
                    let kind = match mirrored_path(rest) {
                        Some(path) => kind_at(path, entity, schema),
                        None => subject,
                    };
                    uses.entry(*placeholder).or_default().extend(kind);
                }
                _ => {}
            }
            let keeps_start = *token == Token::Open || token.is_keyword("NOT");
            starts_term = (starts_term && keeps_start) || ["AND", "OR", "WHERE"].iter().any(|it| token.is_keyword(it));
        }
        Operands { uses }
    }

    /// The value of a parameter, which `convert` makes for the type of its field, if that is known.
    ///
    /// The type is the whole field's, also where the parameter is one element of a list or a list of choices.
    pub fn value<E: From<Error>>(
        &self,
        placeholder: Placeholder<'_>,
        convert: impl Fn(Option<&Kind>) -> Result<Value<'static>, E>,
    ) -> Result<Value<'static>, E> {
        let mut kinds = self.uses.get(&placeholder).into_iter().flatten().copied();
        let first = kinds.next();
        let value = convert(first)?;
        for kind in kinds.filter(|&kind| Some(kind) != first) {
            let other = convert(Some(kind))?;
            // Unlike `==`, this takes a NaN as equal to itself.
            if format!("{value:?}") != format!("{other:?}") {
                let message =
                    format!("{placeholder} is {value} for one field and {other} for another; pass it once for each");
                return Err(Error::refused(ErrorKind::Query, message).into());
            }
        }
        Ok(value)
    }
}

#[derive(Debug, PartialEq)]
enum Token<'t> {
    /// A keyword, a name or part of a number.
    Word(&'t str),
    /// A name in quotes, or any word after a dot.
    Name(String),
    Placeholder(Placeholder<'t>),
    Comparison,
    Open,
    Close,
    Dot,
    Other,
}

impl Token<'_> {
    fn is_keyword(&self, keyword: &str) -> bool {
        matches!(self, Token::Word(word) if word.eq_ignore_ascii_case(keyword))
    }

    fn name(&self) -> Option<&str> {
        match self {
            Token::Word(word) => Some(word),
            Token::Name(name) => Some(name),
            _ => None,
        }
    }
}

fn tokens(mut rest: &str) -> Vec<Token<'_>> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let word_end = |text: &str| text.find(|c| !is_word(c)).unwrap_or(text.len());
    let mut tokens = Vec::new();
    let mut highest = 0_usize;
    while let Some(first) = rest.chars().next() {
        let (word, after_word) = rest.split_at(word_end(rest));
        rest = if word.is_empty() { &rest[first.len_utf8()..] } else { after_word };
        let token = match first {
            _ if first.is_whitespace() || first == '\u{feff}' => continue,
            _ if is_word(first) && tokens.last() == Some(&Token::Dot) => Token::Name(word.to_owned()),
            _ if is_word(first) => Token::Word(word),
            '\'' => {
                take_quoted(&mut rest, first);
                Token::Other
            }
            '"' | '`' => Token::Name(take_quoted(&mut rest, first)),
            '?' | '$' | ':' => {
                let label;
                (label, rest) = rest.split_at(word_end(rest));
                if first == ':' {
                    Token::Placeholder(Placeholder::Named(label))
                } else {
                    let number = label.parse().unwrap_or(highest.saturating_add(1));
                    highest = highest.max(number);
                    Token::Placeholder(Placeholder::Positional(number))
                }
            }
            '<' | '>' | '=' | '!' if tokens.last() == Some(&Token::Comparison) => continue,
            '<' | '>' | '=' | '!' => Token::Comparison,
            '(' => Token::Open,
            ')' => Token::Close,
            '.' => Token::Dot,
            _ => Token::Other,
        };
        tokens.push(token);
    }
    tokens
}

/// Takes what follows an opening quote, up to the closing one or else to the end.
fn take_quoted(rest: &mut &str, quote: char) -> String {
    let (content, after) = split_quoted(rest, quote);
    *rest = after.unwrap_or_default();
    content
}

/// Where a value stands first, as in `? < price` or `? NOT IN tags`, what follows the operator.
fn mirrored_path<'a, 't>(after_value: &'a [Token<'t>]) -> Option<&'a [Token<'t>]> {
    match after_value {
        [operator, path @ ..] if *operator == Token::Comparison || operator.is_keyword("IN") => Some(path),
        [not, operator, path @ ..] if not.is_keyword("NOT") && operator.is_keyword("IN") => Some(path),
        _ => None,
    }
}

fn selected_entity<'s>(after_select: &[Token<'_>], schema: &'s Schema) -> Option<&'s EntitySchema> {
    match after_select {
        [_, from, name, ..] if from.is_keyword("FROM") => schema.entity(name.name()?),
        _ => None,
    }
}

/// The type at the path that `tokens` start with.
fn kind_at<'s>(tokens: &[Token<'_>], entity: Option<&'s EntitySchema>, schema: &'s Schema) -> Option<&'s Kind> {
    let field_kind = |entity: &'s EntitySchema, name: &str| match name {
        "id" => Some(&Kind::U64),
        _ => entity.field(name).map(|field| field.kind()),
    };
    let entity = entity?;
    let first = tokens.first()?.name()?;
    // A name in quotes that no field has may be a path itself.
    let mut steps = if entity.field(first).is_some() { vec![first] } else { first.split('.').collect() };
    steps.extend(tokens[1..].chunks_exact(2).map_while(|pair| pair[1].name().filter(|_| pair[0] == Token::Dot)));
    let mut kind = field_kind(entity, steps[0])?;
    for step in &steps[1..] {
        kind = match kind.target() {
            Some(target) => field_kind(schema.entity(target)?, step)?,
            None => kinds::entry(kinds::innermost(kind), step)?,
        };
    }
    Some(kind)
}
