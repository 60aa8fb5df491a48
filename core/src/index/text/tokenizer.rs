//! Splits text into words, and folds their case and accents.

use std::borrow::Cow;

use caseless::Caseless;
use frostem::{Algorithm, Stemmer};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;
use unicode_segmentation::UnicodeSegmentation;

use crate::error::{Result, error};
use crate::model::TextIndex;

/// Raise this with any change that gives some text other tokens. Indexes of another version are built again.
const RULES_VERSION: u32 = 1;
/// The release of Snowball's stemmers that `Cargo.toml` pins.
const STEMMERS_VERSION: &str = "2.20261218";
/// Longer words are cut, and so match any that begin alike.
const MOST_WORD_BYTES: usize = 255;

/// A folded piece of text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token<'a> {
    /// A run of letters and digits, not yet stemmed.
    Word(&'a str),
    /// One character of a script whose words have no spaces between them.
    Glyph(&'a str),
    /// The last two glyphs, if they are neighbours. It takes no place in the text, and adds nothing to its length.
    Pair(&'a str),
}

#[derive(Clone, Copy)]
pub(crate) struct Tokenizer {
    stemmer: Option<Stemmer>,
}

impl Tokenizer {
    pub fn new(index: Option<&TextIndex>) -> Result<Tokenizer> {
        let Some(language) = index.and_then(TextIndex::stemming) else { return Ok(Tokenizer { stemmer: None }) };
        match Algorithm::all().iter().find(|algorithm| algorithm.name() == language) {
            Some(&algorithm) => Ok(Tokenizer { stemmer: Some(Stemmer::new(algorithm)) }),
            None => {
                let known: Vec<&str> = Algorithm::all().iter().map(|algorithm| algorithm.name()).collect();
                Err(error!(Schema, "there is no stemmer for `{language:.40}`; the choices are {}", known.join(", ")))
            }
        }
    }

    /// Names everything that the tokens depend on.
    pub fn version(&self) -> String {
        let unicode = [
            format!("{:?}", char::UNICODE_VERSION),
            format!("{:?}", unicode_segmentation::UNICODE_VERSION),
            format!("{:?}", unicode_normalization::UNICODE_VERSION),
            format!("{:?}", caseless::UNICODE_VERSION),
        ];
        let stemmers = if self.stemmer.is_some() { STEMMERS_VERSION } else { "none" };
        format!("rules {RULES_VERSION}, Unicode {}, stemmers {stemmers}", unicode.concat())
    }

    pub fn stems(&self) -> bool {
        self.stemmer.is_some()
    }

    /// The form in which a word is indexed. Folding comes first, so that a word typed without its accents is found.
    pub fn stem<'a>(&self, word: &'a str) -> Cow<'a, str> {
        self.stemmer.map(|stemmer| stemmer.stem(word)).filter(|stem| !stem.is_empty()).unwrap_or(word.into())
    }

    /// Visits the tokens in order. `scratch` saves an allocation for each text.
    #[inline]
    pub fn split(text: &str, scratch: &mut String, mut visit: impl FnMut(Token<'_>)) {
        if !text.is_ascii() {
            return split_unicode(text, scratch, &mut visit);
        }
        scratch.clear();
        scratch.push_str(text);
        scratch.make_ascii_lowercase();
        let bytes = scratch.as_bytes();
        let mut start = 0;
        for end in 0..=bytes.len() {
            if !bytes.get(end).is_some_and(u8::is_ascii_alphanumeric) {
                if start < end {
                    visit(Token::Word(&scratch[start..end.min(start + MOST_WORD_BYTES)]));
                }
                start = end + 1;
            }
        }
    }
}

/// Unicode's words are split further at any punctuation inside them, so that "amour" finds "l'amour".
fn split_unicode(text: &str, folded: &mut String, visit: &mut dyn FnMut(Token<'_>)) {
    // The last glyph, for as long as the next could be its neighbour.
    let mut pair = String::new();
    let mut last_end = 0;
    for (start, word) in text.unicode_word_indices() {
        // These scripts break a line anywhere, and some mark the ends of words with a space of no width.
        if !matches!(&text[last_end..start], "" | "\n" | "\r\n" | "\u{200B}") {
            pair.clear();
        }
        last_end = start + word.len();
        fold(word, folded);
        let mut run = 0..0;
        for (at, cluster) in folded.grapheme_indices(true) {
            let first = cluster.chars().next().unwrap_or(' ');
            let is_glyph = first.is_alphanumeric() && is_unspaced(first);
            if !is_glyph && (first.is_alphanumeric() || is_combining_mark(first)) {
                pair.clear();
                run.end = at + cluster.len();
                continue;
            }
            visit_word(&folded[run], visit);
            run = at + cluster.len()..at + cluster.len();
            if is_glyph {
                visit_glyph(cut(cluster), &mut pair, visit);
            } else {
                pair.clear();
            }
        }
        visit_word(&folded[run], visit);
    }
}

fn visit_word(word: &str, visit: &mut dyn FnMut(Token<'_>)) {
    if !word.is_empty() {
        visit(Token::Word(cut(word)));
    }
}

fn visit_glyph(glyph: &str, pair: &mut String, visit: &mut dyn FnMut(Token<'_>)) {
    visit(Token::Glyph(glyph));
    if !pair.is_empty() {
        pair.push_str(glyph);
        visit(Token::Pair(pair));
    }
    glyph.clone_into(pair);
}

fn cut(word: &str) -> &str {
    let end = (0..=word.len().min(MOST_WORD_BYTES)).rfind(|&end| word.is_char_boundary(end));
    &word[..end.unwrap_or(0)]
}

/// Unicode's compatibility caseless form, without accents.
fn fold(word: &str, folded: &mut String) {
    folded.clear();
    if word.is_ascii() {
        folded.push_str(word);
        return folded.make_ascii_lowercase();
    }
    let mut previous = ' ';
    for letter in word.nfd().default_case_fold().nfkd().default_case_fold().nfkd() {
        match letter {
            // The Cyrillic short i is a letter of its own.
            '\u{306}' if previous == 'и' => folded.push(letter),
            _ if is_accent(letter) || is_invisible(letter) => {}
            // These count as letters, and are typed as an apostrophe, or left out as in "Hawaii".
            'ʼ' => folded.push('\''),
            'ʻ' => {}
            // Unicode does not take these apart, and users type them without their stroke.
            'ø' => folded.push('o'),
            'ł' => folded.push('l'),
            'đ' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ı' => folded.push('i'),
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            _ => folded.push(letter),
        }
        previous = letter;
    }
    *folded = folded.nfc().collect();
}

/// The marks of Latin, Greek and Cyrillic letters, and the vowel points of Hebrew and Arabic, which writers often leave
/// out. Other marks, such as the vowels of Devanagari, spell the word.
fn is_accent(mark: char) -> bool {
    is_combining_mark(mark)
        && matches!(mark, '\u{300}'..='\u{36F}' | '\u{591}'..='\u{5C7}' | '\u{610}'..='\u{670}' | '\u{1AB0}'..='\u{1AFF}' | '\u{1DC0}'..='\u{1DFF}' | '\u{20D0}'..='\u{20FF}')
}

/// The soft hyphen, joiners, marks of direction, variation selectors, and the stroke that stretches an Arabic word.
fn is_invisible(sign: char) -> bool {
    matches!(sign, '\u{AD}' | '\u{640}' | '\u{200C}'..='\u{200F}' | '\u{202A}'..='\u{202E}' | '\u{2060}'..='\u{2069}' | '\u{FE00}'..='\u{FE0F}' | '\u{FEFF}' | '\u{E0100}'..='\u{E01EF}')
}

/// Thai and Lao, Burmese, Khmer, and the scripts of Chinese, Japanese and Korean. Korean has spaces, but joins
/// particles to its words.
fn is_unspaced(letter: char) -> bool {
    letter.is_alphabetic()
        && matches!(letter, '\u{E00}'..='\u{EFF}' | '\u{1000}'..='\u{109F}' | '\u{1780}'..='\u{17FF}' | '\u{3005}'..='\u{9FFF}' | '\u{AC00}'..='\u{D7AF}' | '\u{F900}'..='\u{FAFF}' | '\u{20000}'..='\u{3FFFF}')
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_stemmers_version_is_the_pinned_one() {
        assert!(include_str!("../../../Cargo.toml").contains(&format!("\"={}.", super::STEMMERS_VERSION)));
    }
}
