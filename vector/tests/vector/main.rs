//! The vector index through its public interface, checked against brute force.

mod awkward;
mod awkward_data;
mod bulk_loads;
mod cases;
mod concurrency;
mod distances;
mod filters;
mod images;
mod imports;
mod model;
mod readiness;
mod recall;
mod store;
mod ties;
mod word_size;
