//! The tokens of a model's text, and a cursor over them.

use nearbox::ErrorKind;

use crate::error::{Error, Result};
use crate::quotes::split_quoted;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Token {
    /// A keyword, a name, a path or a number.
    Word(String),
    /// What stood between single or double quotes.
    Quoted(String),
    Symbol(char),
    End,
}

pub(crate) struct Tokens<'t> {
    text: &'t str,
    /// Where `next` starts, and where it ends.
    start: usize,
    end: usize,
    next: Token,
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '.' | '-' | '+')
}

impl<'t> Tokens<'t> {
    pub fn new(text: &'t str) -> Result<Tokens<'t>> {
        let mut tokens = Tokens { text, start: 0, end: 0, next: Token::End };
        tokens.advance()?;
        Ok(tokens)
    }

    pub fn peek(&self) -> &Token {
        &self.next
    }

    fn advance(&mut self) -> Result<()> {
        let rest = self.text[self.end..].trim_start();
        self.start = self.text.len() - rest.len();
        let (token, length) = match rest.chars().next() {
            None => (Token::End, 0),
            Some(quote @ ('\'' | '"')) => {
                let (content, after) = split_quoted(&rest[1..], quote);
                let after = after.ok_or_else(|| self.fault("a quote is never closed"))?;
                (Token::Quoted(content), rest.len() - after.len())
            }
            Some(first) if is_in_word(first) => {
                let length = rest.find(|character| !is_in_word(character)).unwrap_or(rest.len());
                (Token::Word(rest[..length].to_owned()), length)
            }
            Some(symbol) => (Token::Symbol(symbol), symbol.len_utf8()),
        };
        self.end = self.start + length;
        self.next = token;
        Ok(())
    }

    /// Takes the symbol if it is next.
    pub fn accept(&mut self, symbol: char) -> Result<bool> {
        let is_next = self.next == Token::Symbol(symbol);
        if is_next {
            self.advance()?;
        }
        Ok(is_next)
    }

    pub fn expect(&mut self, symbol: char) -> Result<()> {
        if self.accept(symbol)? { Ok(()) } else { Err(self.fault(&format!("expected `{symbol}`"))) }
    }

    /// Takes a word or a quoted text. `what` is for the message if neither is next.
    pub fn name(&mut self, what: &str) -> Result<String> {
        let (Token::Word(name) | Token::Quoted(name)) = self.next.clone() else {
            return Err(self.fault(&format!("expected {what}")));
        };
        self.advance()?;
        Ok(name)
    }

    /// Takes the symbol and the name after it.
    pub fn name_after(&mut self, symbol: char, what: &str) -> Result<String> {
        self.expect(symbol)?;
        self.name(what)
    }

    /// Calls `item` for each part of a list that has commas, and takes the symbol that closes it.
    pub fn list_until(&mut self, close: char, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        while !self.accept(close)? {
            item(self)?;
            if !self.accept(',')? {
                return self.expect(close);
            }
        }
        Ok(())
    }

    /// An error that quotes the text up to the next token. Most models are made by a binding, so that a line's number
    /// would not help.
    pub fn fault(&self, problem: &str) -> Error {
        const CONTEXT_BYTES: usize = 60;
        let from = (self.start.saturating_sub(CONTEXT_BYTES)..).find(|&at| self.text.is_char_boundary(at));
        let before = self.text[from.unwrap_or(0)..self.start].trim();
        Error::refused(ErrorKind::Schema, format!("{problem}, after `{before}` in the model"))
    }
}
