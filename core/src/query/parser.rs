//! Parses a text filter, in SQL's spelling, into the filter tree.

use std::sync::Arc;

use super::lexer::{Token, tokens};
use crate::error::{Error, Result, error};
use crate::model::filter::{Comparison, Expr, MAX_DEPTH, Path, Test, error_at};
use crate::model::{MAX_NESTING, Need, Value, Words};

const MAX_TEXT_BYTES: usize = 1 << 20;
/// A level of nesting adds a few levels to the tree, which has its own limit.
const MAX_PARENTHESES: usize = MAX_DEPTH / 2 - 2;
const RESERVED: [&str; 12] =
    ["AND", "OR", "NOT", "IN", "IS", "NULL", "BETWEEN", "LIKE", "TRUE", "FALSE", "SELECT", "WHERE"];

/// The values for the parameters of a text filter. They are never parsed, so any text is safe in one.
///
/// ```
/// # use nearbox::{Filter, Params, dynamic::Object};
/// let params = Params::new().with("O'Brien").with_named("least", 3);
/// let filter = Filter::<Object>::parse_with("owner = ? AND size >= :least", &params)?;
/// # Ok::<(), nearbox::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Params {
    positional: Vec<Value<'static>>,
    named: Vec<(String, Value<'static>)>,
}

impl Params {
    /// No parameters.
    pub fn new() -> Params {
        Params::default()
    }

    /// Adds the value for the next `?`, which is also `?n` or `$n` by its number, from 1.
    pub fn with<'a>(mut self, value: impl Into<Value<'a>>) -> Params {
        self.positional.push(value.into().into_owned());
        self
    }

    /// Adds the value for `:name`.
    pub fn with_named<'a>(mut self, name: impl Into<String>, value: impl Into<Value<'a>>) -> Params {
        self.named.push((name.into(), value.into().into_owned()));
        self
    }
}

pub(crate) fn parse(text: &str, params: &Params) -> Result<Expr> {
    if text.len() > MAX_TEXT_BYTES {
        return Err(error!(
            Limit,
            "a filter has at most {MAX_TEXT_BYTES} bytes; pass long values and lists as parameters"
        ));
    }
    if params
        .positional
        .iter()
        .chain(params.named.iter().map(|named| &named.1))
        .any(|value| value.is_deeper_than(MAX_NESTING))
    {
        return Err(error!(Limit, "a parameter nests at most {MAX_NESTING} deep"));
    }
    let mut parser = Parser { tokens: tokens(text)?, text: text.into(), at: 0, params, used: 0, depth: 0 };
    let expr = parser.any()?;
    if *parser.peek() != Token::End {
        return Err(parser.expected("AND, OR or the end of the filter"));
    }
    if parser.used < params.positional.len() {
        return Err(error!(
            Query,
            "{} parameters are given, and the filter uses {}",
            params.positional.len(),
            parser.used
        ));
    }
    Ok(expr)
}

struct Parser<'a> {
    text: Arc<str>,
    tokens: Vec<(Token, usize)>,
    at: usize,
    params: &'a Params,
    /// The highest positional parameter so far.
    used: usize,
    depth: usize,
}

fn negated(negate: bool, expr: Expr) -> Expr {
    if negate { Expr::Not(Box::new(expr)) } else { expr }
}

fn test(path: Path, test: Test) -> Expr {
    Expr::Test { path, test, ignore_case: false }
}

impl Parser<'_> {
    fn any(&mut self) -> Result<Expr> {
        self.joined("OR", Expr::Any, |parser| parser.joined("AND", Expr::All, Parser::term))
    }

    fn joined(&mut self, word: &str, join: fn(Vec<Expr>) -> Expr, part: fn(&mut Self) -> Result<Expr>) -> Result<Expr> {
        let mut parts = vec![part(self)?];
        while self.word(word) {
            parts.push(part(self)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { join(parts) })
    }

    fn nested(&mut self, inner: fn(&mut Self) -> Result<Expr>) -> Result<Expr> {
        if self.depth == MAX_PARENTHESES {
            return Err(self.error(&format!("parentheses, NOT and SELECT nest at most {MAX_PARENTHESES} deep")));
        }
        self.depth += 1;
        let expr = inner(self);
        self.depth -= 1;
        expr
    }

    fn term(&mut self) -> Result<Expr> {
        if self.word("NOT") {
            return Ok(negated(true, self.nested(Parser::term)?));
        }
        if self.mark('(') {
            let inner = self.nested(Parser::any)?;
            return self.close().map(|()| inner);
        }
        if self.at_name() {
            let path = self.path()?;
            return self.predicate(path);
        }
        let value = self.value("a field name")?;
        if let Token::Compare(comparison) = *self.peek() {
            self.at += 1;
            return Ok(test(self.path()?, Test::Compare(comparison.mirrored(), value)));
        }
        let negate = self.word("NOT");
        match value {
            _ if self.word("IN") => Ok(negated(negate, test(self.path()?, Test::Contains(value)))),
            Value::Bool(holds) if !negate => Ok(if holds { Expr::All(Vec::new()) } else { Expr::Any(Vec::new()) }),
            _ => Err(self.expected("a comparison or IN")),
        }
    }

    fn predicate(&mut self, path: Path) -> Result<Expr> {
        if let Token::Compare(comparison) = *self.peek() {
            self.at += 1;
            if self.at_word("NULL") {
                return Err(self.error("nothing compares with NULL; write IS NULL or IS NOT NULL"));
            }
            return Ok(test(path, Test::Compare(comparison, self.operand()?)));
        }
        if self.word("IS") {
            let negate = self.word("NOT");
            if negate && self.word("NULL") {
                return Ok(test(path, Test::IsNotNull));
            }
            return Ok(negated(negate, self.is(path)?));
        }
        let negate = self.word("NOT");
        let ignore_case = self.at_word("ILIKE");
        let found = if self.word("BETWEEN") {
            let low = self.operand()?;
            self.require("AND")?;
            Test::Between(low, self.operand()?)
        } else if self.word("IN") {
            return Ok(negated(negate, self.membership(path)?));
        } else if self.word("LIKE") || self.word("ILIKE") {
            Test::Like(self.text()?, self.escape()?)
        } else if self.word("CONTAINS") {
            Test::Contains(self.operand()?)
        } else if self.word("MATCH") {
            Test::Words(self.words()?)
        } else if self.word("STARTS") {
            self.require("WITH")?;
            Test::StartsWith(self.text()?)
        } else if self.word("ENDS") {
            self.require("WITH")?;
            Test::EndsWith(self.text()?)
        } else if !negate
            && (matches!(self.peek(), Token::End | Token::Mark(')')) || self.at_word("AND") || self.at_word("OR"))
        {
            Test::Compare(Comparison::Equal, true.into())
        } else {
            return Err(
                self.expected("a comparison, BETWEEN, IN, IS, LIKE, ILIKE, CONTAINS, MATCH, STARTS WITH or ENDS WITH")
            );
        };
        Ok(negated(negate, Expr::Test { path, test: found, ignore_case }))
    }

    fn is(&mut self, path: Path) -> Result<Expr> {
        if self.word("NULL") {
            return Ok(test(path, Test::IsNull));
        }
        if self.word("NAN") {
            return Ok(test(path, Test::IsNan));
        }
        let wanted = self.word("TRUE");
        if !wanted && !self.word("FALSE") {
            return Err(self.expected("NULL, NAN, TRUE or FALSE"));
        }
        // Unlike `= TRUE`, this is never unknown.
        let is_set = test(path.clone(), Test::IsNotNull);
        Ok(Expr::All(vec![test(path, Test::Compare(Comparison::Equal, wanted.into())), is_set]))
    }

    /// What follows IN: a list, a parameter that holds one, or a subquery across a relation.
    fn membership(&mut self, path: Path) -> Result<Expr> {
        if !self.mark('(') {
            let at = self.at;
            let listed = self.value("a list in parentheses")?.into_list();
            return listed
                .map(|values| test(path, Test::In(values)))
                .map_err(|_| self.back_to(at).expected("a list in parentheses"));
        }
        if self.word("SELECT") {
            return self.subquery(path);
        }
        let mut values = Vec::new();
        while *self.peek() != Token::Mark(')') && (values.is_empty() || self.mark(',')) {
            let value = self.operand()?;
            values.extend(value.into_list().unwrap_or_else(|single| vec![single]));
        }
        self.close().map(|()| test(path, Test::In(values)))
    }

    fn subquery(&mut self, path: Path) -> Result<Expr> {
        let selected = self.path()?;
        self.require("FROM")?;
        let entity = self.name()?;
        let inner = Box::new(if self.word("WHERE") { self.nested(Parser::any)? } else { Expr::All(Vec::new()) });
        self.close()?;
        match [&path, &selected].map(|path| path.field == "id" && path.steps.is_empty()) {
            [false, true] => Ok(Expr::Refers { path, target: Some(entity), inner }),
            [true, false] => Ok(Expr::ReferredBy { entity: entity.into(), path: selected, inner }),
            _ => Err(selected.error("a subquery follows a reference: `album IN (SELECT id FROM Album ...)` or `id IN (SELECT album FROM Photo ...)`")),
        }
    }

    /// What follows MATCH.
    fn words(&mut self) -> Result<Words> {
        let needs = [("ALL", Need::All), ("ANY", Need::Any), ("PHRASE", Need::Phrase)];
        let need = needs.into_iter().find(|(word, _)| self.word(word)).map(|(_, need)| need);
        let ends_in_prefix = self.word("PREFIX");
        Ok(Words { text: self.text()?, need, ends_in_prefix })
    }

    fn escape(&mut self) -> Result<Option<char>> {
        if !self.word("ESCAPE") {
            return Ok(None);
        }
        let at = self.at;
        self.text()?.parse().map(Some).map_err(|_| self.back_to(at).expected("one character"))
    }

    fn path(&mut self) -> Result<Path> {
        let source = Some((self.text.clone(), self.tokens[self.at].1));
        let mut path = Path { source, ..Path::new(self.name()?.into()) };
        while self.mark('.') {
            let (Token::Word(step) | Token::Quoted(step)) = self.peek() else { return Err(self.expected("a name")) };
            path.steps.push(step.clone().into());
            self.at += 1;
        }
        Ok(path)
    }

    fn name(&mut self) -> Result<String> {
        let (Token::Word(name) | Token::Quoted(name)) = self.peek().clone() else {
            return Err(self.expected("a name"));
        };
        if !self.at_name() {
            return Err(self.error(&format!("{name} is a keyword; as a name, write it \"{name}\"")));
        }
        self.at += 1;
        Ok(name)
    }

    fn operand(&mut self) -> Result<Value<'static>> {
        match self.peek() {
            Token::Word(name) | Token::Quoted(name) if self.at_name() => {
                Err(self
                    .error(&format!("expected a value, found a name; text goes in single quotes, as in '{name:.40}'")))
            }
            _ => self.value("a value"),
        }
    }

    fn text(&mut self) -> Result<String> {
        let at = self.at;
        self.operand()?.as_str().map(str::to_owned).ok_or_else(|| self.back_to(at).expected("text"))
    }

    fn value(&mut self, wanted: &str) -> Result<Value<'static>> {
        let value = match self.peek().clone() {
            Token::Literal(value) => value,
            Token::Positional(number) => {
                let number = number.unwrap_or(self.used + 1);
                self.used = self.used.max(number);
                let given = self.params.positional.get(number - 1).cloned();
                given.ok_or_else(|| self.error(&format!("no value is given for parameter {number}")))?
            }
            Token::Named(name) => {
                let given = self.params.named.iter().rfind(|named| named.0 == name).map(|named| named.1.clone());
                given.ok_or_else(|| self.error(&format!("no value is given for :{name}")))?
            }
            _ if self.at_word("NULL") => Value::Null,
            _ if self.at_word("TRUE") || self.at_word("FALSE") => self.at_word("TRUE").into(),
            _ => return Err(self.expected(wanted)),
        };
        self.at += 1;
        Ok(value)
    }

    fn peek(&self) -> &Token {
        &self.tokens[self.at].0
    }

    fn back_to(&mut self, at: usize) -> &Self {
        self.at = at;
        self
    }

    fn at_name(&self) -> bool {
        matches!(self.peek(), Token::Word(_) | Token::Quoted(_)) && !RESERVED.iter().any(|word| self.at_word(word))
    }

    fn at_word(&self, wanted: &str) -> bool {
        matches!(self.peek(), Token::Word(word) if word.eq_ignore_ascii_case(wanted))
    }

    fn word(&mut self, wanted: &str) -> bool {
        let found = self.at_word(wanted);
        self.at += usize::from(found);
        found
    }

    fn mark(&mut self, wanted: char) -> bool {
        let found = *self.peek() == Token::Mark(wanted);
        self.at += usize::from(found);
        found
    }

    fn require(&mut self, word: &str) -> Result<()> {
        if self.word(word) { Ok(()) } else { Err(self.expected(word)) }
    }

    fn close(&mut self) -> Result<()> {
        if self.mark(')') { Ok(()) } else { Err(self.expected("a closing parenthesis")) }
    }

    fn expected(&self, wanted: &str) -> Error {
        self.error(&format!(
            "expected {wanted}{}",
            if *self.peek() == Token::End { ", but the filter ends" } else { "" }
        ))
    }

    fn error(&self, reason: &str) -> Error {
        error_at(&self.text, self.tokens[self.at].1, reason)
    }
}
