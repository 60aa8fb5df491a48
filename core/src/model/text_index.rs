//! The settings of a full-text index, and what a word search asks for.

/// The settings of a full-text index. Declaring one needs the cargo feature `full_text`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct TextIndex {
    pub(crate) stemming: Option<String>,
}

impl TextIndex {
    /// An index of the words as they are, apart from case and accents.
    pub fn new() -> TextIndex {
        TextIndex::default()
    }

    /// Reduces words to their stems, so that "boots" finds "boot". The language is named in English and in lower case, as
    /// in `"english"` or `"german"`. Opening the store refuses one that has no stemmer, and lists those that have.
    pub fn with_stemming(self, language: impl Into<String>) -> TextIndex {
        TextIndex { stemming: Some(language.into()) }
    }

    /// The language whose stems it holds.
    pub fn stemming(&self) -> Option<&str> {
        self.stemming.as_deref()
    }
}

/// Words to search for, as a user has typed them. Quotes, signs and `AND` have no special meaning, so any text will do.
///
/// Plain text converts to this. A search then ranks the objects that have any of the words, and a filter keeps those
/// that have all. Text without a word matches nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Words {
    pub(crate) text: String,
    /// `None` leaves it to the search or the filter.
    pub(crate) need: Option<Need>,
    pub(crate) ends_in_prefix: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Any,
    All,
    Phrase,
}

#[cfg(feature = "full_text")]
impl Words {
    /// At least one of the words.
    pub fn any(text: impl Into<String>) -> Words {
        Words { need: Some(Need::Any), ..Words::from(text.into()) }
    }

    /// All the words, in any order.
    pub fn all(text: impl Into<String>) -> Words {
        Words { need: Some(Need::All), ..Words::from(text.into()) }
    }

    /// The words in this order, with nothing but spaces and punctuation between them.
    pub fn phrase(text: impl Into<String>) -> Words {
        Words { need: Some(Need::Phrase), ..Words::from(text.into()) }
    }

    /// Lets the last word be only the start of one, as it is while a user types.
    pub fn prefix(self) -> Words {
        Words { ends_in_prefix: true, ..self }
    }
}

impl From<String> for Words {
    fn from(text: String) -> Words {
        Words { text, need: None, ends_in_prefix: false }
    }
}

impl From<&str> for Words {
    fn from(text: &str) -> Words {
        text.to_owned().into()
    }
}

impl From<&String> for Words {
    fn from(text: &String) -> Words {
        text.clone().into()
    }
}
