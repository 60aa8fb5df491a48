//! Searches on the tuned graph: a scan or a walk on codes, and then the ranking by real vectors.

mod audits;
mod nearest;
mod plan;
mod pool;
mod rank;
mod route;
mod scratch;
mod selection;
mod single;
mod suspicion;
mod tested;
mod ties;
mod trial;
mod visited;
mod walk;

pub use nearest::Hit;
pub(crate) use nearest::Nearest;
pub(crate) use plan::{Breadth, would_scan};
pub(crate) use pool::{Beam, key_of, pack};
pub(crate) use route::Experience;
pub use selection::Selection;
pub(crate) use single::search;
pub(crate) use tested::search_where;
pub(crate) use trial::{Sample, Trial, try_breadth};
pub(crate) use walk::{Budget, Goal, Measure, Walker};
