//! Why a value does not fit its type.

use std::fmt;

use super::Value;

/// Why a value does not fit. It prints as the rest of a message that starts with the property's name.
#[derive(Debug)]
pub struct Misfit(Box<Details>);

#[derive(Debug)]
struct Details {
    /// The way from the property to the value at fault.
    path: String,
    reason: String,
    outdated: Option<Outdated>,
}

/// A way in which a Rust type has changed under its stored values, which the stored schema cannot show.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outdated {
    ArrayLength,
    Variant,
}

impl fmt::Display for Outdated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Outdated::ArrayLength => "the stored list has another length than the array",
            Outdated::Variant => "the enum lacks the stored variant",
        })
    }
}

impl std::error::Error for Outdated {}

impl Misfit {
    #[cold]
    pub(crate) fn new(reason: String) -> Misfit {
        Misfit(Box::new(Details { path: String::new(), reason, outdated: None }))
    }

    pub(crate) fn caused_by(mut self, change: Outdated) -> Misfit {
        self.0.outdated = Some(change);
        self
    }

    pub(crate) fn outdated(&self) -> Option<Outdated> {
        self.0.outdated
    }

    #[cold]
    pub(crate) fn expected(what: &dyn fmt::Display, value: &Value<'_>) -> Misfit {
        Misfit::new(format!("expected {what}, got {value}"))
    }

    #[cold]
    pub(crate) fn within(mut self, step: fmt::Arguments<'_>) -> Misfit {
        self.0.path.insert_str(0, &step.to_string());
        self
    }
}

impl fmt::Display for Misfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.0.path, self.0.reason)
    }
}
