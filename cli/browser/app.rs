//! Fills a store with albums and photos, then adds an album for each line of standard input.

use nearbox::{Entity, Id, Store};

#[derive(Entity)]
struct Album {
    id: Id<Album>,
    title: String,
}

#[derive(Entity)]
struct Photo {
    id: Id<Photo>,
    #[nearbox(index)]
    label: String,
    serial: i64,
    album: Option<Id<Album>>,
    picture: Vec<u8>,
    #[nearbox(vector(dims = 3, metric = "l2"))]
    embedding: Vec<f32>,
}

/// A BMP file of one pixel.
fn pixel([red, green, blue]: [u8; 3]) -> Vec<u8> {
    let header = [30, 0, 26, 12, 0x0001_0001, 0x0018_0001].map(u32::to_le_bytes);
    [b"BM", header.as_flattened(), &[blue, green, red, 0]].concat()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give the store's path")?;
    let store = Store::builder().entity::<Album>().entity::<Photo>().open(path)?;
    let albums = store.collection::<Album>()?;
    let album = albums.put(&Album { id: Id::NEW, title: "<img src=x onerror=alert(1)><b>Holiday</b>".into() })?;
    store.collection::<Photo>()?.put_many((0..120_u8).map(|n| {
        let (hue, mut colour) = (usize::from(n % 3), [0; 3]);
        colour[hue] = 100 + n;
        Photo {
            id: Id::NEW,
            label: ["red", "green", "blue"][hue].into(),
            serial: 1_111_111_111_111_111_111 + i64::from(n),
            album: (n < 7).then_some(album),
            picture: pixel(colour),
            embedding: colour.map(f32::from).into(),
        }
    }))?;
    println!("ready");
    for title in std::io::stdin().lines() {
        albums.put(&Album { id: Id::NEW, title: title? })?;
    }
    Ok(())
}
