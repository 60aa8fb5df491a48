//! Opens a store, puts an object and searches under a filter.

use nearbox::{Entity, Id, Store};

#[derive(Entity)]
struct Note {
    id: Id<Note>,
    text: String,
    #[nearbox(vector(dims = 3))]
    embedding: Vec<f32>,
}

fn main() -> nearbox::Result<()> {
    let folder = std::env::args_os().nth(1).unwrap_or("notes.nearbox".into());
    let notes = Store::builder().entity::<Note>().open(folder)?.collection::<Note>()?;
    notes.put(&Note { id: Id::NEW, text: "Hello".into(), embedding: vec![1.0, 0.0, 0.0] })?;
    for hit in notes.query().filter(Note::TEXT.eq("Hello")).nearest(Note::EMBEDDING, &[1.0, 1.0, 0.0], 1).find()? {
        println!("{}", hit.object.text);
    }
    Ok(())
}
