//! One store, opened by two versions of a program.
//!
//!     cargo run --example migration

use std::path::Path;

use nearbox::dynamic::{Object, Value};
use nearbox::{BoxError, Entity, Id, Store, Transaction};

/// Version 1.
#[derive(Entity)]
struct Item {
    id: Id<Item>,
    name: String,
    stock: u8,
    price: String,
}

/// Version 2 renames the entity and a field, widens a number, and adds two fields and an index. All that is automatic.
#[derive(Entity, Debug, PartialEq)]
#[nearbox(renamed_from = "Item")]
struct Product {
    id: Id<Product>,
    #[nearbox(index, renamed_from = "name")]
    title: String,
    stock: u32,
    #[nearbox(default = "EUR")]
    currency: String,
    cents: i64,
}

/// Turning a price in text into cents takes a hook. The old field is still there, until it is dropped by name.
fn prices_to_cents(tx: &mut Transaction) -> nearbox::Result<()> {
    let mut products = tx.dynamic("Product")?;
    for product in products.query()?.find()? {
        let euros: f64 =
            product.get("price").and_then(Value::as_str).unwrap_or("0").parse().map_err(nearbox::Error::custom)?;
        products.update(&Object::new().with_id(product.id()).with("cents", (euros * 100.0).round() as i64))?;
    }
    tx.drop_field("Product", "price")
}

fn upgrade(path: &Path) -> nearbox::Result<Vec<Product>> {
    let old = Store::builder().entity::<Item>().open(path)?;
    old.write(|tx| tx.put(&Item { id: Id::NEW, name: "Teapot".into(), stock: 200, price: "19.90".into() }))?;
    old.close()?;

    let new = Store::builder().entity::<Product>().migration(1, prices_to_cents).open(path)?;
    new.collection::<Product>()?.query().filter(Product::TITLE.eq("Teapot")).find()
}

fn main() -> Result<(), BoxError> {
    let folder = tempfile::tempdir()?;
    println!("After the upgrade: {:?}", upgrade(folder.path())?);
    if let Err(refusal) = Store::builder().entity::<Item>().open(&folder) {
        println!("Version 1 cannot read the wider number, and says so: {refusal}");
    }
    Ok(())
}

#[test]
fn the_upgrade_keeps_and_converts_the_data() {
    let teapot = Product { id: Id::new(1), title: "Teapot".into(), stock: 200, currency: "EUR".into(), cents: 1990 };
    assert_eq!(upgrade(tempfile::tempdir().unwrap().path()).unwrap(), [teapot]);
}
