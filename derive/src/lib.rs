//! The derive macros of Nearbox. Use them through the `nearbox` crate.

mod adapter;
mod attributes;
mod embedded;
mod entity;
mod field;

use proc_macro::TokenStream;
use syn::{DeriveInput, parse_macro_input};

/// Makes a struct an entity, stored in a collection of its own.
///
/// The struct needs a field `id: Id<Self>`. For a struct `Photo` the macro adds a constant for each field, such as
/// `Photo::LABEL`, to use in queries, and a type `PhotoView` with a method for each field. Numbers, `bool`, ids,
/// `String`, `Vec<u8>`, `Vec<i32>`, `Vec<f32>` and `Option`s of these are lent without a copy; the other methods
/// return a `Result` of an owned value.
///
/// | On a field | |
/// |---|---|
/// | `index` | An ordered index; on a list or set, over its elements. |
/// | `unique` | The same, and no two objects may have one value. Nulls are exempt. |
/// | `vector(dims = 384, metric = "cosine")` | A vector index on a `Vec` or array of `f32` or `i32`. Make it an `Option` if some objects have no vector. Metrics: `"cosine"` (the default), `"l2"`, `"dot"`. Seldom needed: `m`, `ef_construction`, `engine = "hnsw_rs"`. |
/// | `full_text`, `full_text(stemming = "english")` | A full-text index on a text, for word search. It needs the cargo feature `full_text`. |
/// | `owns` | For a reference: its targets are removed with this object, unless another object owns them too. |
/// | `on_remove = "cascade"` | For a reference, what removing its target does: `"clear"`, `"cascade"` or `"refuse"`. The default is to clear, or to refuse if the field cannot be empty. |
/// | `default = 5`, `default` | What objects stored before the field existed read as: the expression, or `Default::default()`. Otherwise it is `None`, zero, empty or the first variant. It is fixed when the field is added. References and indexed vectors take none. |
/// | `renamed_from = "old"` | Takes over the values of a field's earlier name. |
/// | `name = "stored name"` | Stores the field under another name. |
/// | `with = Converter` | Stores another crate's type through an implementation of `Convert`, also inside an `Option`, a list, a set or a map. |
/// | `skip` | Not stored; reads as `Default::default()`. |
/// | `id` | Marks the id field, if it has another name. |
///
/// | On the struct | |
/// |---|---|
/// | `index(a, b)`, `unique(a, b)` | A composite index. |
/// | `index(meta.page)`, `unique(meta."page no")` | An index over a path into a map or a free-form value. It can be part of a composite one. |
/// | `sync`, `sync(identity = name)` | Syncs the objects with other devices, through the crate `nearbox-sync`. Objects that devices create with the same value in the field `name`, which is then unique, become one. |
/// | `view = PhotoRef` | The name of the view's type, if the program has a `PhotoView` of its own. |
/// | `name = "photos"` | The name of the collection, if not that of the struct. |
/// | `renamed_from = "Old"` | Takes over the objects of an earlier name. |
///
/// All go inside `#[nearbox(...)]`.
#[proc_macro_derive(Entity, attributes(nearbox))]
pub fn derive_entity(input: TokenStream) -> TokenStream {
    entity::expand(&parse_macro_input!(input as DeriveInput)).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// Lets a struct or enum be the type of a field.
///
/// A struct can gain, lose and rename fields as an entity can, and gets the same constants, for paths such as
/// `Person::ADDRESS.then(Address::CITY)`. Its fields take `default`, `renamed_from`, `name`, `with` and `skip`. It can
/// be generic.
///
/// With `#[nearbox(transparent)]` on it, a newtype such as `struct Email(String)` is stored as the value in it, and so can be
/// indexed, unique and sorted by. Adding that to a struct that is already stored changes its stored type.
///
/// An enum is stored by the names of its variants, so they can be reordered and added to. `#[nearbox(name = "Old")]`
/// keeps a variant's stored name. An enum whose variants carry no data can be indexed, and compares in the
/// declared order; giving it a variant with data changes its stored type.
#[proc_macro_derive(Embedded, attributes(nearbox))]
pub fn derive_embedded(input: TokenStream) -> TokenStream {
    embedded::expand(&parse_macro_input!(input as DeriveInput)).unwrap_or_else(syn::Error::into_compile_error).into()
}
