//! Parses `#[nearbox(...)]`, and refuses what is unknown, repeated or out of range at the place where it stands.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::ext::IdentExt;
use syn::meta::ParseNestedMeta;
use syn::parse::{Parse, ParseStream};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::{Attribute, Expr, Ident, LitInt, LitStr, Result, Token, Type, parenthesized};

/// The attributes of a struct, a variant or a field. Each place allows only some.
#[derive(Default)]
pub struct Attributes {
    pub name: Option<LitStr>,
    pub renamed_from: Vec<LitStr>,
    pub id: Option<Span>,
    pub skip: Option<Span>,
    /// Each index with whether it is unique, where it stands, and for a composite one its fields.
    pub indexes: Vec<(bool, Span, Vec<Column>)>,
    /// `Some(None)` for `Default::default()`.
    pub default: Option<Option<Expr>>,
    pub with: Option<Type>,
    /// A variant of `OnRemove`.
    pub on_remove: Option<Ident>,
    /// An expression for the `VectorIndex`.
    pub vector: Option<(Span, TokenStream)>,
    /// An expression for the `TextIndex`.
    pub full_text: Option<(Span, TokenStream)>,
    pub owns: Option<Span>,
    pub transparent: Option<Span>,
    pub view: Option<Ident>,
    /// With the field that is the identity, if one is.
    pub sync: Option<Option<Ident>>,
    pub count: usize,
}

/// One column of an index on the struct: a field, and the keys that lead into it, as in `meta.page` or `meta."page no"`.
pub struct Column {
    pub field: Ident,
    pub steps: Vec<String>,
}

impl Parse for Column {
    fn parse(input: ParseStream<'_>) -> Result<Column> {
        let mut column = Column { field: input.parse()?, steps: Vec::new() };
        while input.parse::<Option<Token![.]>>()?.is_some() {
            if input.peek(LitStr) {
                let key: LitStr = input.parse()?;
                if key.value().contains(['.', '"']) {
                    let advice =
                        "a key with a dot or a quote cannot be indexed; copy its value into a field of its own";
                    return Err(syn::Error::new(key.span(), advice));
                }
                column.steps.push(key.value());
            } else if input.peek(LitInt) {
                column.steps.push(input.parse::<LitInt>()?.to_string());
            } else if input.peek(syn::LitFloat) {
                // Rust reads the two positions of `grid.0.1` as one number.
                column.steps.extend(input.parse::<syn::LitFloat>()?.to_string().split('.').map(str::to_owned));
            } else {
                column.steps.push(Ident::parse_any(input)?.unraw().to_string());
            }
        }
        Ok(column)
    }
}

pub const ON_ENTITY: &[&str] = &["name", "renamed_from", "index", "unique", "view", "sync"];
pub const ON_ENTITY_FIELD: &[&str] = &[
    "index",
    "unique",
    "vector",
    "full_text",
    "on_remove",
    "owns",
    "default",
    "renamed_from",
    "name",
    "with",
    "skip",
    "id",
];
pub const ON_EMBEDDED: &[&str] = &["transparent"];
pub const ON_EMBEDDED_FIELD: &[&str] = &["default", "renamed_from", "name", "with", "skip"];
pub const ON_VARIANT: &[&str] = &["name"];

impl Attributes {
    pub fn parse(attributes: &[Attribute], allowed: &[&str]) -> Result<Attributes> {
        let mut parsed = Attributes::default();
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("nearbox")) {
            attribute.parse_nested_meta(|meta| parsed.add(&meta, allowed))?;
        }
        Ok(parsed)
    }

    fn add(&mut self, meta: &ParseNestedMeta<'_>, allowed: &[&str]) -> Result<()> {
        let key = key(meta, allowed)?;
        let span = meta.path.span();
        self.count += 1;
        match key.as_str() {
            "name" => once(meta, &mut self.name, name(meta)?),
            "renamed_from" => name(meta).map(|name| self.renamed_from.push(name)),
            "id" => once(meta, &mut self.id, span),
            "skip" => once(meta, &mut self.skip, span),
            "owns" => once(meta, &mut self.owns, span),
            "transparent" => once(meta, &mut self.transparent, span),
            "view" => once(meta, &mut self.view, type_name(meta)?),
            "sync" => once(meta, &mut self.sync, identity(meta)?),
            "full_text" => once(meta, &mut self.full_text, (span, full_text(meta)?)),
            "with" => once(meta, &mut self.with, meta.value()?.parse()?),
            "vector" => once(meta, &mut self.vector, (span, vector(meta)?)),
            "on_remove" => once(
                meta,
                &mut self.on_remove,
                choice(meta, &[("clear", "Clear"), ("cascade", "Cascade"), ("refuse", "Refuse")])?,
            ),
            "default" => {
                once(meta, &mut self.default, meta.input.peek(Token![=]).then(|| meta.value()?.parse()).transpose()?)
            }
            _ => {
                let mut fields = Vec::new();
                if meta.input.peek(syn::token::Paren) {
                    let list;
                    parenthesized!(list in meta.input);
                    fields.extend(Punctuated::<Column, Token![,]>::parse_terminated(&list)?);
                }
                if fields.is_empty() == (allowed == ON_ENTITY) {
                    return Err(meta.error(format!("write `{key}` on a field, or `{key}(a, b)` on the struct")));
                }
                self.indexes.push((key == "unique", span, fields));
                Ok(())
            }
        }
    }
}

fn key(meta: &ParseNestedMeta<'_>, allowed: &[&str]) -> Result<String> {
    match meta.path.get_ident().map(Ident::to_string) {
        Some(key) if allowed.contains(&key.as_str()) => Ok(key),
        _ => Err(meta.error(format!("this is not allowed here; the choices are {}", allowed.join(", ")))),
    }
}

fn once<T>(meta: &ParseNestedMeta<'_>, slot: &mut Option<T>, value: T) -> Result<()> {
    slot.replace(value).map_or(Ok(()), |_| Err(meta.error("this is given twice")))
}

fn name(meta: &ParseNestedMeta<'_>) -> Result<LitStr> {
    let name: LitStr = meta.value()?.parse()?;
    if !(1..=255).contains(&name.value().len()) {
        return Err(syn::Error::new(name.span(), "a name has 1 to 255 bytes"));
    }
    Ok(name)
}

/// The name of a type or a field, with or without quotes.
fn type_name(meta: &ParseNestedMeta<'_>) -> Result<Ident> {
    let value = meta.value()?;
    if value.peek(LitStr) { value.parse::<LitStr>()?.parse() } else { value.parse() }
}

/// The field of `sync(identity = name)`.
fn identity(meta: &ParseNestedMeta<'_>) -> Result<Option<Ident>> {
    let mut field = None;
    if meta.input.peek(syn::token::Paren) {
        meta.parse_nested_meta(|meta| {
            key(&meta, &["identity"]).and_then(|_| once(&meta, &mut field, type_name(&meta)?))
        })?;
    }
    Ok(field)
}

/// The language is checked when the store is opened.
fn full_text(meta: &ParseNestedMeta<'_>) -> Result<TokenStream> {
    let mut language = None;
    if meta.input.peek(syn::token::Paren) {
        meta.parse_nested_meta(|meta| {
            key(&meta, &["stemming"]).and_then(|_| once(&meta, &mut language, name(&meta)?))
        })?;
    }
    let language = language.into_iter();
    Ok(quote!(::nearbox::dynamic::TextIndex::new() #(.with_stemming(#language))*))
}

/// The enum variant for one of the spellings in `choices`.
fn choice(meta: &ParseNestedMeta<'_>, choices: &[(&str, &str)]) -> Result<Ident> {
    let given: LitStr = meta.value()?.parse()?;
    let variant =
        choices.iter().find(|choice| choice.0 == given.value()).map(|choice| Ident::new(choice.1, given.span()));
    let spellings: Vec<String> = choices.iter().map(|choice| format!("{:?}", choice.0)).collect();
    variant.ok_or_else(|| syn::Error::new(given.span(), format!("the choices are {}", spellings.join(", "))))
}

/// A literal is checked here. Any other constant expression is checked when the store is opened.
fn number(meta: &ParseNestedMeta<'_>, least: usize, most: usize) -> Result<Expr> {
    let expr: Expr = meta.value()?.parse()?;
    match syn::parse2::<LitInt>(quote!(#expr)).map(|literal| literal.base10_parse::<usize>()) {
        Ok(number) if !number.as_ref().is_ok_and(|number| (least..=most).contains(number)) => {
            Err(syn::Error::new(expr.span(), format!("this must be from {least} to {most}")))
        }
        _ => Ok(expr),
    }
}

fn vector(meta: &ParseNestedMeta<'_>) -> Result<TokenStream> {
    let mut dims = None;
    let mut metric = None;
    let mut engine = None;
    let mut m = None;
    let mut ef = None;
    if meta.input.peek(syn::token::Paren) {
        meta.parse_nested_meta(|meta| {
            match key(&meta, &["dims", "metric", "engine", "m", "ef_construction"])?.as_str() {
                "dims" => once(&meta, &mut dims, number(&meta, 1, 8192)?),
                "metric" => {
                    once(&meta, &mut metric, choice(&meta, &[("cosine", "Cosine"), ("l2", "L2"), ("dot", "Dot")])?)
                }
                "engine" => once(&meta, &mut engine, choice(&meta, &[("tuned", "Tuned"), ("hnsw_rs", "HnswRs")])?),
                "m" => once(&meta, &mut m, number(&meta, 2, 128)?),
                _ => once(&meta, &mut ef, number(&meta, 1, 4096)?),
            }
        })?;
    }
    let dims = dims.ok_or_else(|| meta.error("a vector index needs its length, as in `vector(dims = 384)`"))?;
    let metric = metric.unwrap_or_else(|| Ident::new("Cosine", Span::call_site()));
    let engine = engine.into_iter();
    let m = m.into_iter();
    let ef = ef.into_iter();
    Ok(quote! {
        ::nearbox::dynamic::VectorIndex::new(#dims, ::nearbox::dynamic::Metric::#metric)
            #(.with_engine(::nearbox::dynamic::SearchEngine::#engine))* #(.with_m(#m))* #(.with_ef_construction(#ef))*
    })
}
