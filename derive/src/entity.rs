//! Expands `#[derive(Entity)]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DataStruct, DeriveInput, Error, Ident, Member, Result};

use crate::adapter::spelling;
use crate::attributes::{Attributes, Column, ON_ENTITY, ON_ENTITY_FIELD};
use crate::field::{Field, parse_all};

/// What newcomers write as the type of an id. Any other name may be an alias of the right one.
const NO_IDS: [&str; 9] = ["u32", "u64", "u128", "usize", "i32", "i64", "String", "Uuid", "Option"];

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let ident = &input.ident;
    let Data::Struct(DataStruct { fields: fields @ syn::Fields::Named(_), .. }) = &input.data else {
        return Err(Error::new(
            ident.span(),
            "an entity is a struct with named fields; for the type of a field, derive Embedded",
        ));
    };
    if !input.generics.params.is_empty() {
        return Err(Error::new(input.generics.span(), "an entity cannot be generic, because its schema is stored"));
    }
    let attributes = Attributes::parse(&input.attrs, ON_ENTITY)?;
    let view = attributes.view.clone().unwrap_or_else(|| format_ident!("{}View", input.ident));
    let mut fields = parse_all(fields, input, ON_ENTITY_FIELD)?;
    let id = take_id(input, &mut fields)?;
    let (stored, skipped): (Vec<Field>, Vec<Field>) = fields.into_iter().partition(Field::is_stored);

    let name = attributes.name.as_ref().map_or(ident.unraw().to_string(), syn::LitStr::value);
    let former = &attributes.renamed_from;
    let schemas = stored.iter().map(Field::schema);
    let (indexes, index_checks) = indexes(&attributes, &stored)?;
    let sync = sync(&attributes, &stored)?;
    let checks = stored.iter().map(checks);
    let surveys = stored.iter().map(Field::survey);
    let constants = stored.iter().map(|field| field.constant(&field.name)).chain([id.constant("id")]);
    let writes = stored.iter().enumerate().map(|(at, field)| {
        let member = &field.member;
        let value = field.value(quote!(&self.#member));
        quote!(fields.place(#at).fill(#value);)
    });
    let visit_plain = stored.iter().all(Field::is_lent).then(|| {
        let values =
            stored.iter().map(|field| (field, &field.member)).map(|(field, member)| field.value(quote!(&self.#member)));
        quote! {
            #[inline(always)]
            fn visit_plain(&self, visitor: &mut impl ::nearbox::__derive::Visitor) -> ::core::option::Option<()> {
                #(::nearbox::__derive::Visitor::visit(visitor, #values)?;)*
                ::core::option::Option::Some(())
            }
        }
    });
    let members = stored.iter().map(|field| &field.member);
    let reads = stored.iter().enumerate().map(read);
    let skipped = skipped
        .iter()
        .map(|Field { member, ty, .. }| quote_spanned!(ty.span()=> #member: ::core::default::Default::default()));
    let id_member = &id.member;
    let view_type = view_type(input, &view, &id, &stored);
    let own_id = quote_spanned!(id.ty.span()=> let id: ::nearbox::Id<#ident> = self.#id_member;);
    Ok(quote! {
        #(#checks)* #index_checks #view_type

        #[allow(dead_code)]
        impl #ident { #(#constants)* }

        #[automatically_derived]
        impl ::nearbox::Record for #ident {
            type View<'a> = #view<'a>;

            #[inline]
            fn record_id(&self) -> u64 { #own_id id.get() }

            #[inline]
            fn write_fields<'a>(&'a self, fields: &mut ::nearbox::__derive::Fields<'a, '_>) -> ::nearbox::Result<()> {
                #(#writes)*
                ::core::result::Result::Ok(())
            }

            #visit_plain

            #[inline]
            fn read_row(row: ::nearbox::__derive::RowRef<'_>) -> ::nearbox::Result<Self> {
                ::core::result::Result::Ok(Self { #id_member: row.id(), #(#members: #reads?,)* #(#skipped,)* })
            }

            #[inline]
            fn view_row(row: ::nearbox::__derive::RowRef<'_>) -> #view<'_> { #view(row) }
        }

        #[automatically_derived]
        impl ::nearbox::Entity for #ident {
            const COLLECTION: &'static str = #name;

            fn entity_schema() -> ::nearbox::Result<::nearbox::dynamic::EntitySchema> {
                ::core::result::Result::Ok(
                    ::nearbox::dynamic::EntitySchema::new(#name) #(.renamed_from(#former))* #(.with_field(#schemas))* #indexes #sync
                )
            }

            #[allow(unused_variables)]
            fn survey(survey: &mut ::nearbox::__derive::Survey) { #(#surveys)* }
        }
    })
}

fn take_id(input: &DeriveInput, fields: &mut Vec<Field>) -> Result<Field> {
    let marked = fields.iter().position(|field| field.attributes.id.is_some());
    let Some(at) = marked.or_else(|| fields.iter().position(|field| field.name == "id")) else {
        return Err(Error::new(
            input.ident.span(),
            format!("an entity needs the field `id: nearbox::Id<{}>`", input.ident),
        ));
    };
    let id = fields.remove(at);
    if spelling(&id.ty).is_some_and(|(name, _)| NO_IDS.contains(&name.as_str())) {
        let entity = &input.ident;
        let advice = format!(
            "write `id: nearbox::Id<{entity}>`, which is `Id::NEW` until the store gives it a number; keep a key of your own in \
             another field with `#[nearbox(unique)]`"
        );
        return Err(Error::new(id.ty.span(), advice));
    }
    if id.attributes.count > usize::from(marked.is_some()) {
        return Err(Error::new(id.member.span(), "the id is always unique and indexed, and takes no other attribute"));
    }
    match fields.iter().find(|field| field.attributes.id.is_some() || (field.name == "id" && field.is_stored())) {
        Some(other) => {
            Err(Error::new(other.member.span(), "the entity has its id already; store this field under another name"))
        }
        None => Ok(id),
    }
}

/// The call that declares the entity synced, if it is.
fn sync(entity: &Attributes, fields: &[Field]) -> Result<TokenStream> {
    let Some(identity) = &entity.sync else { return Ok(TokenStream::new()) };
    let Some(name) = identity else { return Ok(quote!(.synced())) };
    let name = &stored_field(fields, name)?.name;
    Ok(quote!(.synced_by(#name)))
}

fn stored_field<'f>(fields: &'f [Field], name: &Ident) -> Result<&'f Field> {
    let field = fields.iter().find(|field| matches!(&field.member, Member::Named(ident) if ident == name));
    field.ok_or_else(|| Error::new(name.span(), "the struct stores no such field"))
}

/// The calls that declare the indexes, and the checks of the composite ones.
fn indexes(entity: &Attributes, fields: &[Field]) -> Result<(TokenStream, TokenStream)> {
    let mut calls = TokenStream::new();
    let mut checks = TokenStream::new();
    let mut declare = |unique: bool, names: Vec<String>| {
        calls.extend(if unique { quote!(.with_unique(&[#(#names),*])) } else { quote!(.with_index(&[#(#names),*])) });
    };
    for field in fields {
        field.attributes.indexes.iter().for_each(|(unique, ..)| declare(*unique, vec![field.name.clone()]));
    }
    for (unique, _, columns) in &entity.indexes {
        let mut names = Vec::new();
        for Column { field: name, steps } in columns {
            let field = stored_field(fields, name)?;
            if steps.is_empty() {
                checks.extend(field.require(
                    name.span(),
                    quote!(class.indexable),
                    "a composite index needs values with an order",
                ));
            }
            names.push(steps.iter().fold(field.name.clone(), |path, step| path + "." + step));
        }
        declare(*unique, names);
    }
    Ok((calls, checks))
}

/// Refuses at compile time the attributes that do not suit the field's type.
fn checks(field: &Field) -> TokenStream {
    let attributes = &field.attributes;
    let mut checks = TokenStream::new();
    for (_, span, _) in &attributes.indexes {
        checks.extend(field.require(
            *span,
            quote!(class.indexable),
            "an index needs values with an order, or a list or set of them; for a newtype, add `#[nearbox(transparent)]` to its struct",
        ));
    }
    if let Some((span, _)) = attributes.vector {
        checks.extend(field.require(
            span,
            quote!(class.vector),
            "a vector index needs a Vec<f32> or a Vec<i32>, or an Option of one",
        ));
    }
    if let Some((span, _)) = attributes.full_text {
        checks.extend(field.require(span, quote!(class.text), "a full-text index needs a String, or an Option of one"));
        let is_built_in = quote!(::nearbox::__derive::HAS_FULL_TEXT);
        checks.extend(quote_spanned!(span=> const _: () = ::core::assert!(#is_built_in, "enable nearbox's cargo feature `full_text`");));
    }
    if let Some(span) = attributes.owns {
        checks.extend(field.require(span, quote!(class.refers), "owns needs an Id, or an Option, list or set of them"));
    }
    if let Some(action) = &attributes.on_remove {
        checks.extend(field.require(
            action.span(),
            quote!(class.refers),
            "on_remove needs an Id, or an Option, list or set of them",
        ));
        if action == "Clear" {
            checks.extend(field.require(
                action.span(),
                quote!(class.clearable),
                "a reference that is cleared must be an Option",
            ));
        }
    }
    checks
}

/// Reads a field from `row`, as a `Result`.
fn read((at, field): (usize, &Field)) -> TokenStream {
    let ty = &field.ty;
    match &field.adapter {
        Some(adapter) => quote!(row.adapt::<#adapter, #ty>(#at)),
        None => quote!(row.get::<#ty>(#at)),
    }
}

fn view_type(input: &DeriveInput, view: &Ident, id: &Field, fields: &[Field]) -> TokenStream {
    let ident = &input.ident;
    let visibility = &input.vis;
    let accessors = fields.iter().enumerate().map(|(at, field)| {
        let Field { member, visibility, ty, name, .. } = field;
        let (output, body) = if field.is_lent() {
            (quote!(<#ty as ::nearbox::__derive::Lend>::Lent<'a>), quote!(row.lend::<#ty>(#at)))
        } else {
            (quote!(::nearbox::Result<#ty>), read((at, field)))
        };
        let doc = format!("The field `{name}`.");
        quote!(#[doc = #doc] #[inline] #visibility fn #member(&self) -> #output { let row = &self.0; #body })
    });
    let doc = format!("A [`{ident}`] read in place, borrowing from a snapshot.");
    let name = view.to_string();
    let id_member = &id.member;
    let id_visibility = &id.visibility;
    quote! {
        #[doc = #doc]
        #[derive(Clone, Copy)]
        #visibility struct #view<'a>(::nearbox::__derive::RowRef<'a>);

        #[allow(dead_code, clippy::wrong_self_convention, clippy::len_without_is_empty, clippy::new_ret_no_self)]
        impl<'a> #view<'a> {
            /// The id.
            #[inline]
            #id_visibility fn #id_member(&self) -> ::nearbox::Id<#ident> { self.0.id() }

            /// Copies the object out.
            #visibility fn to_object(&self) -> ::nearbox::Result<#ident> { ::nearbox::Record::read_row(self.0) }

            #(#accessors)*
        }

        impl ::core::fmt::Debug for #view<'_> {
            fn fmt(&self, f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result {
                f.debug_tuple(#name).field(&self.0.id::<#ident>()).finish()
            }
        }
    }
}
