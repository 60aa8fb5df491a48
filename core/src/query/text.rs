//! Matching text: case folding and LIKE patterns.

use std::borrow::Cow;

/// Folds case for all of Unicode, so that "Straße" equals "STRASSE" and a final sigma equals any other.
pub(super) fn fold(text: &str) -> Cow<'_, str> {
    if text.is_ascii() {
        let is_folded = !text.bytes().any(|byte| byte.is_ascii_uppercase());
        return if is_folded { text.into() } else { text.to_ascii_lowercase().into() };
    }
    let mut folded = String::with_capacity(text.len());
    for letter in text.chars().flat_map(char::to_lowercase) {
        match letter {
            // The dotless i shares its capital with i, but is another letter.
            'ı' => folded.push(letter),
            _ => folded.extend(letter.to_uppercase().flat_map(char::to_lowercase)),
        }
    }
    folded.into()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Piece {
    Literal(char),
    AnyOne,
    AnyRun,
}

/// A LIKE pattern: `%` is any run of characters, and `_` any one.
pub(super) struct Pattern(Vec<Piece>);

impl Pattern {
    /// `None` if the pattern ends in its escape character.
    pub fn new(pattern: &str, escape: Option<char>, ignore_case: bool) -> Option<Pattern> {
        let mut pieces = Vec::new();
        let mut chars = pattern.chars();
        while let Some(next) = chars.next() {
            let literal = match next {
                _ if Some(next) == escape => chars.next()?,
                '%' | '_' => {
                    pieces.push(if next == '%' { Piece::AnyRun } else { Piece::AnyOne });
                    continue;
                }
                literal => literal,
            };
            if ignore_case {
                pieces.extend(fold(literal.encode_utf8(&mut [0; 4])).chars().map(Piece::Literal))
            } else {
                pieces.push(Piece::Literal(literal))
            }
        }
        Some(Pattern(pieces))
    }

    /// What every match starts with.
    pub fn prefix(&self) -> String {
        self.0.iter().map_while(|piece| if let Piece::Literal(c) = piece { Some(c) } else { None }).collect()
    }

    /// Only the latest `%` is ever retried, so the time is at most the product of the lengths.
    pub fn matches(&self, text: &str) -> bool {
        let mut pieces = &self.0[..];
        let mut rest = text.chars();
        let mut retry: Option<(&[Piece], std::str::Chars<'_>)> = None;
        loop {
            let fits = match pieces.split_off_first() {
                Some(Piece::AnyRun) if pieces.is_empty() => return true,
                Some(Piece::AnyRun) => {
                    retry = Some((pieces, rest.clone()));
                    true
                }
                Some(Piece::AnyOne) => rest.next().is_some(),
                Some(&Piece::Literal(wanted)) => rest.next() == Some(wanted),
                None if rest.as_str().is_empty() => return true,
                None => false,
            };
            if !fits {
                let Some((after_run, from)) = &mut retry else { return false };
                if from.next().is_none() {
                    return false;
                }
                pieces = after_run;
                rest = from.clone();
            }
        }
    }
}
