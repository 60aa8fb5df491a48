//! Expands `#[derive(Embedded)]`.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Data, DataEnum, DeriveInput, Error, Ident, Result};

use crate::attributes::{Attributes, ON_EMBEDDED, ON_EMBEDDED_FIELD, ON_VARIANT};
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

/// What every implementation for the type is headed by.
struct Header {
    parameters: TokenStream,
    ty: TokenStream,
    /// What the type and its fields ask of the parameters, each with a comma after it.
    bounds: TokenStream,
}

impl Header {
    fn new(input: &DeriveInput, variants: &[Vec<Field>]) -> Header {
        let ident = &input.ident;
        let (parameters, arguments, own_bounds) = input.generics.split_for_impl();
        let own_bounds = own_bounds.iter().flat_map(|clause| &clause.predicates);
        let field_bounds = variants.iter().flatten().filter_map(Field::bound);
        let types = input.generics.type_params().map(|parameter| &parameter.ident);
        let bounds = quote!(#(#own_bounds,)* #(#field_bounds,)* #(#types: 'static,)*);
        Header { parameters: quote!(#parameters), ty: quote!(#ident #arguments), bounds }
    }

    /// Implements a trait of `nearbox::bounds`, under one more bound if that is not empty.
    fn implement(&self, name: TokenStream, bound: TokenStream, items: TokenStream) -> TokenStream {
        let Header { parameters, ty, bounds } = self;
        quote!(impl #parameters ::nearbox::bounds::#name for #ty where #bounds #bound { #items })
    }
}

pub fn expand(input: &DeriveInput) -> Result<TokenStream> {
    if let Some(lifetime) = input.generics.lifetimes().next() {
        return Err(Error::new(lifetime.span(), "an embedded type cannot borrow; use owned types such as String"));
    }
    let attributes = Attributes::parse(&input.attrs, ON_EMBEDDED)?;
    let parse = |fields| parse_all(fields, input, ON_EMBEDDED_FIELD);
    let variants = match &input.data {
        Data::Struct(data) => vec![parse(&data.fields)?],
        Data::Enum(data) if !data.variants.is_empty() => {
            data.variants.iter().map(|variant| parse(&variant.fields)).collect::<Result<_>>()?
        }
        _ => return Err(Error::new(input.ident.span(), "only a struct, or an enum with a variant, can be embedded")),
    };
    let header = Header::new(input, &variants);
    let Parts { class, kind, survey, to_value, from_value, beside } = match (&input.data, attributes.transparent) {
        (Data::Struct(_), Some(span)) => of_newtype(&header, &variants[0], span)?,
        (_, Some(span)) => return Err(Error::new(span, "only a struct can be transparent")),
        (Data::Enum(data), None) => of_enum(&header, data, &variants)?,
        (_, None) => of_struct(&header, &variants[0]),
    };
    let Header { parameters, ty, bounds } = header;
    Ok(quote! {
        #beside

        #[automatically_derived]
        #[allow(unused_mut, unused_variables)]
        impl #parameters ::nearbox::Property for #ty where #bounds {
            type Plain = Self;
            const CLASS: ::nearbox::__derive::Class = #class;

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

/// A newtype is stored as the one value in it.
fn of_newtype(header: &Header, fields: &[Field], span: Span) -> Result<Parts> {
    let [field] = fields.iter().filter(|field| field.is_stored()).collect::<Vec<_>>()[..] else {
        return Err(Error::new(span, "a transparent struct stores exactly one field"));
    };
    if field.attributes.count > usize::from(field.attributes.with.is_some()) {
        return Err(Error::new(field.ty.span(), "the field of a transparent struct takes only `with`"));
    }
    let member = &field.member;
    let property = field.property();
    let stored = field.stored_type();
    let mut read = quote!(#property::from_value(value, kind)?);
    if let Some(conversion) = field.conversion() {
        read = quote!(#conversion::from_stored(#read)?);
    }
    let skipped = fields.iter().filter(|field| !field.is_stored()).map(|field| &field.member);
    // With a lifetime in it, a bound on a concrete type may be false.
    let is_ordered = quote!(for<'any> #stored: ::nearbox::bounds::Ordered);
    let ordered = header.implement(quote!(Ordered), is_ordered, quote!());
    let wrapper = header.implement(quote!(Wrapper), quote!(), quote!(type Inner = #stored;));
    Ok(Parts {
        class: quote!(::nearbox::__derive::Class { vector_element: false, ..#property::CLASS }),
        // A bare `Ok(…?)` would fail the program's own clippy.
        kind: quote!(::core::convert::identity(#property::kind()?)),
        survey: field.survey(),
        to_value: field.value(quote!(&self.#member)),
        from_value: quote!(::core::result::Result::Ok(Self { #member: #read, #(#skipped: ::core::default::Default::default(),)* })),
        beside: quote!(#ordered #wrapper),
    })
}

fn of_struct(header: &Header, fields: &[Field]) -> Parts {
    let Shape { kind, survey, pattern, value, read } = shape(quote!(Self), fields);
    let constants = fields.iter().filter(|field| field.is_stored()).map(|field| field.constant(&field.name));
    let within = header.implement(
        quote!(Within),
        quote!(),
        quote!(
            type Struct = Self;
        ),
    );
    let Header { parameters, ty, bounds } = header;
    Parts {
        class: quote!(::nearbox::__derive::Class::OPAQUE),
        kind,
        survey,
        to_value: quote!(let #pattern = self; #value),
        from_value: quote!(let mut members = ::nearbox::__derive::Members::new(value, kind)?; #read),
        beside: quote! {
            #[allow(dead_code)]
            impl #parameters #ty where #bounds { #(#constants)* }

            #within
        },
    }
}

fn of_enum(header: &Header, data: &DataEnum, fields: &[Vec<Field>]) -> Result<Parts> {
    let mut names = Vec::<String>::new();
    let mut shapes = Vec::new();
    for (variant, fields) in data.variants.iter().zip(fields) {
        let own = &variant.ident;
        let name =
            Attributes::parse(&variant.attrs, ON_VARIANT)?.name.map_or(own.unraw().to_string(), |name| name.value());
        if names.contains(&name) {
            return Err(Error::new(own.span(), format!("two variants are stored as `{name}`")));
        }
        names.push(name);
        shapes.push(shape(quote!(Self::#own), fields));
    }
    let patterns = shapes.iter().map(|shape| &shape.pattern);
    let reads = shapes.iter().map(|shape| &shape.read);
    if data.variants.iter().all(|variant| variant.fields.is_empty()) {
        return Ok(Parts {
            class: quote!(::nearbox::__derive::Class::ORDERED),
            kind: quote!(::nearbox::dynamic::Kind::Enum(::std::vec![#(#names.into()),*])),
            survey: TokenStream::new(),
            to_value: quote!(match self { #(#patterns => #names.into(),)* }),
            from_value: quote! {
                match value.as_str() {
                    #(::core::option::Option::Some(#names) => #reads,)*
                    _ => ::core::result::Result::Err(::nearbox::__derive::Members::unknown_variant(&value)),
                }
            },
            beside: header.implement(quote!(Ordered), quote!(), quote!()),
        });
    }
    let kinds = shapes.iter().map(|shape| &shape.kind);
    let values = shapes.iter().map(|shape| &shape.value);
    Ok(Parts {
        class: quote!(::nearbox::__derive::Class::OPAQUE),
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
