//! Stores 2,000 pictures of clothes with their embeddings, reopens the store, and finds those most like new ones.
//!
//!     cargo run --release --example image_search [OUTPUT_FOLDER]

use std::path::{Path, PathBuf};
use std::time::Instant;

use nearbox::{BoxError, Entity, Id, Store};
use nearbox_datasets::{Dataset, read_bytes, read_lines, sample_folder};

#[derive(Entity)]
struct Photo {
    id: Id<Photo>,
    #[nearbox(index)]
    label: String,
    brightness: u8,
    png: Vec<u8>,
    #[nearbox(vector(dims = 1280, metric = "cosine"))]
    embedding: Vec<f32>,
}

const K: usize = 10;
/// How many of the queries are printed and drawn.
const SHOWN: usize = 8;
const SIDE: usize = 28;

fn main() -> Result<(), BoxError> {
    let output = std::env::args_os().nth(1).map_or(Path::new("target").join("image_search"), PathBuf::from);
    run(&output).map(drop)
}

/// Returns the recall.
fn run(output: &Path) -> Result<f64, BoxError> {
    let (sample, path) = (Dataset::read(&sample_folder())?, output.join("photos.nearbox"));
    let pictures = read_bytes(&sample_folder().join("pictures.npy"))?;
    let mut photos = Vec::new();
    for ((embedding, pixels), label) in sample.base.rows().zip(pictures.rows()).zip(&sample.labels) {
        let brightness = (pixels.iter().map(|&pixel| usize::from(pixel)).sum::<usize>() / pixels.len()) as u8;
        // With ids of our own, running this again replaces the photos instead of adding more.
        let id = Id::new(photos.len() as u64 + 1);
        photos.push(Photo {
            id,
            label: label.clone(),
            brightness,
            png: encode(pixels, SIDE)?,
            embedding: embedding.to_vec(),
        });
    }

    let (store, start) = (Store::builder().entity::<Photo>().open(&path)?, Instant::now());
    store.collection::<Photo>()?.put_many(&photos)?;
    println!("Stored {} photos with their embeddings in one transaction: {:.0?}", photos.len(), start.elapsed());
    store.close()?;

    let start = Instant::now();
    let store = Store::builder().entity::<Photo>().open(&path)?;
    println!("Reopened the store: {:.1?}\n", start.elapsed());
    let photos = store.collection::<Photo>()?;

    let query_labels = read_lines(&sample_folder().join("query_labels.txt"))?;
    let (query_pictures, mut sheet) = (read_bytes(&sample_folder().join("query_pictures.npy"))?, Vec::new());
    for ((query, pixels), label) in sample.queries.rows().zip(query_pictures.rows()).zip(&query_labels).take(SHOWN) {
        let hits = photos.query().nearest(Photo::EMBEDDING, query, K).find()?;
        println!("Like a new {label}:");
        for hit in &hits[..3] {
            println!(
                "  {:.3}  photo {:<5} {:<9} brightness {}",
                hit.distance, hit.id, hit.object.label, hit.object.brightness
            );
        }
        let found = hits.iter().map(|hit| decode(&hit.object.png));
        sheet.push([Ok(pixels.to_vec())].into_iter().chain(found).collect::<Result<Vec<_>, _>>()?);
    }

    let sneakers = photos.query().filter(Photo::LABEL.eq("Sneaker"));
    let hit = sneakers.nearest(Photo::EMBEDDING, sample.queries.row(0), 1).find()?.remove(0);
    println!("\nThe Sneaker most like the first query is photo {}, at {:.3}.", hit.id, hit.distance);

    let search = |query| photos.query().nearest(Photo::EMBEDDING, query, K);
    let exact = sample.queries.rows().map(|query| search(query).exact().ids()).collect::<Result<Vec<_>, _>>()?;
    let start = Instant::now();
    let found = sample.queries.rows().map(|query| search(query).ids()).collect::<Result<Vec<_>, _>>()?;
    let each = start.elapsed() / found.len() as u32;
    let right: usize =
        found.iter().zip(&exact).map(|(found, exact)| found.iter().filter(|hit| exact.contains(hit)).count()).sum();
    let recall = right as f64 / (K * found.len()) as f64;
    println!("{} queries: {each:.0?} each, recall@{K} {recall:.3} against an exact scan.", found.len());

    let picture = output.join("neighbours.png");
    std::fs::write(&picture, contact_sheet(&sheet)?)?;
    println!("\nEach query beside its hits: {}", picture.display());
    println!("To browse the store:\n  cargo run --release -p nearbox-cli -- inspect {path:?}");
    Ok(recall)
}

/// One row for each query: its picture, a gap, and its hits, all enlarged.
fn contact_sheet(rows: &[Vec<Vec<u8>>]) -> Result<Vec<u8>, BoxError> {
    const ZOOM: usize = 3;
    const CELL: usize = SIDE * ZOOM + 6;
    let width = (K + 1) * CELL + CELL / 3;
    let mut pixels = vec![255; width * rows.len() * CELL];
    for (row, pictures) in rows.iter().enumerate() {
        for (column, picture) in pictures.iter().enumerate() {
            let corner = (row * CELL + 3) * width + column * CELL + 3 + column.min(1) * CELL / 3;
            for (y, x) in (0..SIDE * ZOOM).flat_map(|y| (0..SIDE * ZOOM).map(move |x| (y, x))) {
                pixels[corner + y * width + x] = picture[y / ZOOM * SIDE + x / ZOOM];
            }
        }
    }
    encode(&pixels, width)
}

fn encode(grey: &[u8], width: usize) -> Result<Vec<u8>, BoxError> {
    let mut bytes = Vec::new();
    png::Encoder::new(&mut bytes, width as u32, (grey.len() / width) as u32).write_header()?.write_image_data(grey)?;
    Ok(bytes)
}

fn decode(bytes: &[u8]) -> Result<Vec<u8>, BoxError> {
    let mut grey = vec![0; SIDE * SIDE];
    png::Decoder::new(std::io::Cursor::new(bytes)).read_info()?.next_frame(&mut grey)?;
    Ok(grey)
}

#[test]
fn finds_the_true_neighbours_and_draws_them() {
    let folder = tempfile::tempdir().unwrap();
    assert!(run(folder.path()).unwrap() >= 0.98);
    assert!(std::fs::read(folder.path().join("neighbours.png")).unwrap().starts_with(b"\x89PNG"));
}
