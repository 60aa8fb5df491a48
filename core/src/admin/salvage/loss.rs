//! What a salvage reports.

use std::fmt;
use std::path::PathBuf;

/// One thing that a salvage could not copy.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Loss {
    /// The file.
    pub path: PathBuf,
    /// The offset in the file.
    pub offset: u64,
    /// The collection and id of the object concerned, if the loss is that of a known object.
    pub object: Option<(String, u64)>,
    /// What was lost.
    pub reason: String,
}

impl fmt::Display for Loss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at offset {}: ", self.path.display(), self.offset)?;
        if let Some((collection, id)) = &self.object {
            write!(f, "{collection} {id}: ")?;
        }
        f.write_str(&self.reason)
    }
}
