//! Splits a text filter into tokens.

use crate::error::{Error, Result};
use crate::model::Value;
use crate::model::filter::{Comparison, error_at};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    /// A keyword or a name.
    Word(String),
    /// A name in double quotes or backticks.
    Quoted(String),
    Literal(Value<'static>),
    /// `?`, or with a number from 1, `?2` or `$2`.
    Positional(Option<usize>),
    /// `:name`
    Named(String),
    Compare(Comparison),
    /// One of `(`, `)`, `,` and `.`.
    Mark(char),
    End,
}

const COMPARISONS: [(&str, Comparison); 8] = [
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("<>", Comparison::NotEqual),
    ("!=", Comparison::NotEqual),
    ("==", Comparison::Equal),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

/// The tokens with their offsets. The last is [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<(Token, usize)>> {
    let mut lexer = Lexer { text, rest: text, start: 0 };
    let mut tokens = Vec::<(Token, usize)>::new();
    loop {
        lexer.rest = lexer.rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        lexer.start = text.len() - lexer.rest.len();
        let after_name = matches!(tokens.last(), Some((Token::Word(_) | Token::Quoted(_), _)))
            && !text[..lexer.start].ends_with(char::is_whitespace);
        let in_path = matches!(tokens.last(), Some((Token::Mark('.'), _)));
        let token = lexer.token(after_name, in_path)?;
        tokens.push((token, lexer.start));
        if lexer.start == text.len() {
            return Ok(tokens);
        }
    }
}

struct Lexer<'a> {
    text: &'a str,
    rest: &'a str,
    start: usize,
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

impl<'a> Lexer<'a> {
    fn token(&mut self, after_name: bool, in_path: bool) -> Result<Token> {
        let mut chars = self.rest.chars();
        let (Some(first), second) = (chars.next(), chars.next()) else { return Ok(Token::End) };
        if let Some((spelling, comparison)) = COMPARISONS.iter().find(|(spelling, _)| self.rest.starts_with(spelling)) {
            self.take(spelling.len());
            return Ok(Token::Compare(*comparison));
        }
        Ok(match first {
            '\'' => Token::Literal(self.quoted('\'')?.into()),
            '"' | '`' => Token::Quoted(self.quoted(first)?),
            'x' | 'X' if second == Some('\'') => Token::Literal(self.bytes()?.into()),
            '0'..='9' | '-' | '+' if !in_path => Token::Literal(self.number()?),
            '.' if !after_name && second.is_some_and(|c| c.is_ascii_digit()) => Token::Literal(self.number()?),
            '(' | ')' | ',' | '.' => {
                self.take(1);
                Token::Mark(first)
            }
            '?' | '$' | ':' => {
                self.take(1);
                match (first, self.take_while(is_word)) {
                    ('?', "") => Token::Positional(None),
                    (':', name) if !name.is_empty() => Token::Named(name.to_owned()),
                    (_, digits) => match digits.parse() {
                        Ok(number) if number > 0 => Token::Positional(Some(number)),
                        _ => return Err(self.error("a parameter is written ?, ?1, $1 or :name")),
                    },
                }
            }
            _ if is_word(first) => Token::Word(self.take_while(is_word).to_owned()),
            '&' | '|' | '!' => return Err(self.error("write AND, OR and NOT as words")),
            '‘' | '’' | '“' | '”' => return Err(self.error("text goes in plain single quotes, as in 'Bag'")),
            _ => {
                return Err(self.error(&format!(
                    "{first:?} has no meaning here; text goes in single quotes, and an odd name in double quotes"
                )));
            }
        })
    }

    fn error(&self, reason: &str) -> Error {
        error_at(self.text, self.start, reason)
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest;
        taken
    }

    fn take_while(&mut self, mut wanted: impl FnMut(char) -> bool) -> &'a str {
        self.take(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()))
    }

    /// A doubled quote stands for itself.
    fn quoted(&mut self, quote: char) -> Result<String> {
        let mut content = String::new();
        loop {
            self.take(1);
            content.push_str(self.take_while(|c| c != quote));
            if self.rest.is_empty() {
                return Err(self.error(&format!("this {quote} is never closed; inside quotes, write it twice")));
            }
            self.take(1);
            if !self.rest.starts_with(quote) {
                return Ok(content);
            }
            content.push(quote);
        }
    }

    fn bytes(&mut self) -> Result<Vec<u8>> {
        self.take(1);
        let digits: Option<Vec<u8>> = self.quoted('\'')?.chars().map(|c| u8::try_from(c.to_digit(16)?).ok()).collect();
        let digits = digits.filter(|digits| digits.len() % 2 == 0);
        let digits = digits.ok_or_else(|| self.error("bytes are written as pairs of hex digits, as in x'00ff'"))?;
        Ok(digits.chunks(2).map(|pair| pair[0] << 4 | pair[1]).collect())
    }

    fn number(&mut self) -> Result<Value<'static>> {
        let mut previous = 'e';
        let spelling = self.take_while(|c| {
            let fits = is_word(c) || c == '.' || (matches!(c, '-' | '+') && matches!(previous, 'e' | 'E'));
            previous = c;
            fits
        });
        let integer = spelling.parse::<i128>().map(Value::Int).or_else(|_| spelling.parse::<u128>().map(Value::UInt));
        integer.or_else(|_| spelling.parse::<f64>().map(Value::Float)).map_err(|_| {
            self.error(&format!(
                "`{spelling:.40}` is not a number; text and dates go in single quotes, as in '2026-12-20'"
            ))
        })
    }
}
