use nearbox::{Entity, Id};

#[derive(Entity)]
struct Unknown {
    id: Id<Unknown>,
    #[nearbox(indexed)] // error: the choices are index, unique
    name: String,
}

#[derive(Entity)]
struct NoLength {
    id: Id<NoLength>,
    #[nearbox(vector(metric = "l2"))] // error: needs its length
    embedding: Vec<f32>,
}

#[derive(Entity)]
struct TooLong {
    id: Id<TooLong>,
    #[nearbox(vector(dims = 9000))] // error: from 1 to 8192
    embedding: Vec<f32>,
}

#[derive(Entity)]
struct WrongMetric {
    id: Id<WrongMetric>,
    #[nearbox(vector(dims = 3, metric = "euclid"))] // error: "cosine", "l2", "dot"
    embedding: Vec<f32>,
}

#[derive(Entity)]
struct SkippedIndex {
    id: Id<SkippedIndex>,
    #[nearbox(skip, index)] // error: skipped field
    name: String,
}

#[derive(Entity)]
#[nearbox(index(name, age))] // error: no such field
struct Composite {
    id: Id<Composite>,
    name: String,
}

#[derive(Entity)]
struct Nameless(String); // error: named fields

#[derive(Entity)]
struct Numbered {
    id: u64, // error: write `id: nearbox::Id<Numbered>`
}

#[derive(nearbox::Embedded)]
#[nearbox(transparent)] // error: exactly one field
struct Pair(u8, u8);

#[derive(nearbox::Embedded)]
struct Borrowing<'a>(&'a str); // error: cannot borrow

#[derive(Entity)]
#[nearbox(unique(meta."dc.title"))] // error: a key with a dot
struct Dotted {
    id: Id<Dotted>,
    meta: std::collections::BTreeMap<String, String>,
}

fn main() {}
