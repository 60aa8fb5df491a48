use std::collections::BTreeMap;

use nearbox::{Collection, Entity, Id};

#[derive(Entity)]
struct Photo {
    id: Id<Photo>,
    #[nearbox(vector(dims = 3))] // error: needs a Vec<f32>
    label: String,
    #[nearbox(index)] // error: values with an order
    sizes: BTreeMap<String, u8>,
    #[nearbox(on_remove = "cascade")] // error: needs an Id
    year: i32,
    #[nearbox(on_remove = "clear")] // error: must be an Option
    album: Id<Album>,
    embedding: Vec<f32>,
}

#[derive(Entity)]
struct Album {
    id: Id<Album>,
    #[nearbox(default = 1.5)] // error: mismatched types
    year: i32,
}

#[derive(nearbox::Embedded)]
struct Email(String);

#[derive(Entity)]
struct User {
    id: Id<User>,
    #[nearbox(unique)] // error: add `#[nearbox(transparent)]`
    email: Email,
    #[nearbox(full_text)] // error: needs a String
    age: u8,
    #[nearbox(owns)] // error: owns needs an Id
    name: String,
}

fn queries(photos: Collection<Photo>, album: Id<Album>) {
    let _ = photos.query().filter(Album::YEAR.eq(2026)); // error: mismatched types
    let _ = Photo::YEAR.eq("2026"); // error: cannot be compared
    let _ = Photo::YEAR.starts_with("20"); // error: is not text
    let _ = photos.query().nearest(Photo::EMBEDDING, &[1_i32], 1); // error: mismatched types
    let _ = photos.query().nearest_to(Photo::YEAR, Id::new(1), 1); // error: is not a vector
    let _ = photos.get(album); // error: mismatched types
}

fn main() {}

struct Own;

impl nearbox::bounds::Text for Own {} // error: Known
