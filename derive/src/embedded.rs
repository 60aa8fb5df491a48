//! Expands `#[derive(Embedded)]`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DataEnum, DeriveInput, Error, Ident, Result};

use crate::attributes::{Attributes, ON_EMBEDDED_FIELD, ON_VARIANT};
use crate::field::{Field, parse_all};

/// The bodies of a `Property` implementation, and whatever goes beside it.
struct Parts {
    class: TokenStream,
    kind: TokenStream,
    survey: TokenStream,
    to_value: TokenStream,
    from_value: TokenStream,
    beside: TokenStream,
}

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    let ident = &input.ident;
    if !input.generics.params.is_empty() {
        return Err(Error::new(
            input.generics.span(),
            "an embedded type cannot be generic; implement nearbox::Convert instead",
        ));
    }
    Attributes::parse(&input.attrs, &[])?;
    let Parts { class, kind, survey, to_value, from_value, beside } = match &input.data {
        Data::Struct(data) => of_struct(ident, &parse_all(&data.fields, ident, ON_EMBEDDED_FIELD)?),
        Data::Enum(data) if !data.variants.is_empty() => of_enum(ident, data)?,
        _ => return Err(Error::new(ident.span(), "only a struct, or an enum with a variant, can be embedded")),
    };
    Ok(quote! {
        #beside

        #[automatically_derived]
        #[allow(unused_mut, unused_variables)]
        impl ::nearbox::Property for #ident {
            type Plain = Self;
            const CLASS: ::nearbox::__derive::Class = ::nearbox::__derive::Class::#class;

            fn kind() -> ::nearbox::Result<::nearbox::dynamic::Kind> {
                ::nearbox::__derive::embedded_kind::<Self>(|| ::core::result::Result::Ok(#kind))
            }

            fn survey(survey: &mut ::nearbox::__derive::Survey) { #survey }

            fn to_value(&self) -> ::nearbox::dynamic::Value<'_> { #to_value }

            fn from_value(
                value: ::nearbox::dynamic::Value<'_>,
                kind: &::nearbox::dynamic::Kind,
            ) -> ::core::result::Result<Self, ::nearbox::__derive::Misfit> { #from_value }
        }
    })
}

/// The code for the fields of a struct or a variant at `path`.
struct Shape {
    kind: TokenStream,
    survey: TokenStream,
    /// Binds the stored fields, for `value`.
    pattern: TokenStream,
    value: TokenStream,
    /// Builds it from `members`.
    read: TokenStream,
}

fn shape(path: TokenStream, fields: &[Field]) -> Shape {
    let stored: Vec<&Field> = fields.iter().filter(|field| field.is_stored()).collect();
    let locals: Vec<Ident> = (0..stored.len()).map(|at| format_ident!("field{at}")).collect();
    let schemas = stored.iter().map(|field| field.schema());
    let members = stored.iter().map(|field| &field.member);
    let names = stored.iter().map(|field| &field.name);
    let values = stored.iter().zip(&locals).map(|(field, local)| field.value(quote!(#local)));
    let reads = fields.iter().map(|field| {
        let member = &field.member;
        let name = &field.name;
        match field.conversion() {
            _ if !field.is_stored() => quote!(#member: ::core::default::Default::default()),
            Some(conversion) => quote!(#member: #conversion::from_stored(members.take(#name)?)?),
            None => quote!(#member: members.take(#name)?),
        }
    });
    Shape {
        kind: quote!(::nearbox::dynamic::Kind::Struct(::std::vec![#(#schemas),*])),
        survey: stored.iter().map(|field| field.survey()).collect(),
        pattern: quote!(#path { #(#members: #locals,)* .. }),
        value: quote!(::nearbox::__derive::map_of([#((#names, #values)),*])),
        read: quote!(::core::result::Result::Ok(#path { #(#reads),* })),
    }
}

fn of_struct(ident: &Ident, fields: &[Field]) -> Parts {
    let Shape { kind, survey, pattern, value, read } = shape(quote!(Self), fields);
    let constants = fields.iter().filter(|field| field.is_stored()).map(|field| field.constant(ident, &field.name));
    Parts {
        class: quote!(OPAQUE),
        kind,
        survey,
        to_value: quote!(let #pattern = self; #value),
        from_value: quote!(let mut members = ::nearbox::__derive::Members::new(value, kind)?; #read),
        beside: quote! {
            #[allow(dead_code)]
            impl #ident { #(#constants)* }

            impl ::nearbox::bounds::Within for #ident { type Struct = Self; }
        },
    }
}

fn of_enum(ident: &Ident, data: &DataEnum) -> Result<Parts> {
    let mut names = Vec::<String>::new();
    let mut shapes = Vec::new();
    for variant in &data.variants {
        let own = &variant.ident;
        let name =
            Attributes::parse(&variant.attrs, ON_VARIANT)?.name.map_or(own.unraw().to_string(), |name| name.value());
        if names.contains(&name) {
            return Err(Error::new(own.span(), format!("two variants are stored as `{name}`")));
        }
        names.push(name);
        shapes.push(shape(quote!(Self::#own), &parse_all(&variant.fields, ident, ON_EMBEDDED_FIELD)?));
    }
    let patterns = shapes.iter().map(|shape| &shape.pattern);
    let reads = shapes.iter().map(|shape| &shape.read);
    if data.variants.iter().all(|variant| variant.fields.is_empty()) {
        return Ok(Parts {
            class: quote!(ORDERED),
            kind: quote!(::nearbox::dynamic::Kind::Enum(::std::vec![#(#names.into()),*])),
            survey: TokenStream::new(),
            to_value: quote!(match self { #(#patterns => #names.into(),)* }),
            from_value: quote! {
                match value.as_str() {
                    #(::core::option::Option::Some(#names) => #reads,)*
                    _ => ::core::result::Result::Err(::nearbox::__derive::Members::unknown_variant(&value)),
                }
            },
            beside: quote!(impl ::nearbox::bounds::Ordered for #ident {}),
        });
    }
    let kinds = shapes.iter().map(|shape| &shape.kind);
    let values = shapes.iter().map(|shape| &shape.value);
    Ok(Parts {
        class: quote!(OPAQUE),
        kind: quote!(::nearbox::dynamic::Kind::Union(
            ::std::vec![#(::nearbox::dynamic::FieldSchema::new(#names, #kinds.optional())),*]
        )),
        survey: shapes.iter().map(|shape| shape.survey.clone()).collect(),
        to_value: quote!(match self { #(#patterns => ::nearbox::__derive::map_of([(#names, #values)]),)* }),
        from_value: quote! {
            let mut variants = ::nearbox::__derive::Members::new(value, kind)?;
            #(if let ::core::option::Option::Some(mut members) = variants.variant(#names)? { return #reads; })*
            ::core::result::Result::Err(variants.unknown())
        },
        beside: TokenStream::new(),
    })
}
