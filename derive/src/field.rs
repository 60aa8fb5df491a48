//! One field of an entity, an embedded struct or a variant, and the code that describes and converts it.

use proc_macro2::{Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{DeriveInput, Expr, Ident, Lit, Member, Result, Type, Visibility};

use crate::adapter::{adapter, mentions, spelling};
use crate::attributes::Attributes;

pub struct Field {
    pub member: Member,
    pub visibility: Visibility,
    pub ty: Type,
    /// The stored name.
    pub name: String,
    pub attributes: Attributes,
    /// The adapter that it is stored through, if it has a converter or a `Box`.
    pub adapter: Option<TokenStream>,
    /// Whether its type names a parameter of a generic struct.
    is_generic: bool,
}

/// Parses the fields of the type `owner`.
pub fn parse_all(fields: &syn::Fields, owner: &DeriveInput, allowed: &[&str]) -> Result<Vec<Field>> {
    let types = owner.generics.type_params().map(|parameter| parameter.ident.clone());
    let parameters: Vec<Ident> =
        types.chain(owner.generics.const_params().map(|parameter| parameter.ident.clone())).collect();
    let mut parsed: Vec<Field> = Vec::new();
    for (field, member) in fields.iter().zip(fields.members()) {
        let attributes = Attributes::parse(&field.attrs, allowed)?;
        if let Some(span) = attributes.skip.filter(|_| attributes.count > 1) {
            return Err(syn::Error::new(span, "a skipped field is not stored, so it takes no other attribute"));
        }
        let name = match (&attributes.name, &member) {
            (Some(name), _) => name.value(),
            (None, Member::Named(ident)) => ident.unraw().to_string(),
            (None, Member::Unnamed(index)) => index.index.to_string(),
        };
        if attributes.skip.is_none() && parsed.iter().any(|other| other.is_stored() && other.name == name) {
            return Err(syn::Error::new(field.span(), format!("two fields are stored as `{name}`")));
        }
        let ty: Type = syn::parse2(name_self(field.ty.to_token_stream(), owner))?;
        let adapter = adapter(&ty, attributes.with.as_ref(), &parameters);
        let is_generic = mentions(ty.to_token_stream(), &parameters);
        parsed.push(Field { member, visibility: field.vis.clone(), ty, name, attributes, adapter, is_generic });
    }
    Ok(parsed)
}

/// The generated code uses a field's type where `Self` means something else.
fn name_self(tokens: TokenStream, owner: &DeriveInput) -> TokenStream {
    let (_, arguments, _) = owner.generics.split_for_impl();
    let rename = |token| match token {
        TokenTree::Ident(ident) if ident == "Self" => {
            let name = Ident::new(&owner.ident.unraw().to_string(), ident.span());
            quote!(#name #arguments)
        }
        TokenTree::Group(group) => {
            proc_macro2::Group::new(group.delimiter(), name_self(group.stream(), owner)).into_token_stream()
        }
        other => other.into(),
    };
    tokens.into_iter().map(rename).collect()
}

/// Whether a view can lend the type. A macro sees only its spelling, so an alias is read as an owned value.
fn is_lent(ty: &Type) -> bool {
    const PLAIN: &[&str] =
        &["bool", "i8", "i16", "i32", "i64", "i128", "u8", "u16", "u32", "u64", "u128", "f32", "f64", "String"];
    match spelling(ty).as_ref().map(|(name, argument)| (name.as_str(), *argument)) {
        Some(("Option", Some(inner))) => is_lent(inner),
        Some(("Vec", Some(element))) => {
            spelling(element).is_some_and(|(name, _)| ["u8", "i32", "f32"].contains(&name.as_str()))
        }
        Some(("Id", Some(_))) => true,
        Some((name, None)) => PLAIN.contains(&name),
        _ => false,
    }
}

impl Field {
    pub fn is_stored(&self) -> bool {
        self.attributes.skip.is_none()
    }

    pub fn is_lent(&self) -> bool {
        self.attributes.with.is_none() && is_lent(&self.ty)
    }

    /// The adapter as an implementation of `Adapter` for this field's type.
    pub fn conversion(&self) -> Option<TokenStream> {
        let ty = &self.ty;
        self.adapter.as_ref().map(|adapter| quote_spanned!(ty.span()=> <#adapter as ::nearbox::__derive::Adapter<#ty>>))
    }

    /// What a generic struct must ask of this field's type.
    pub fn bound(&self) -> Option<TokenStream> {
        let ty = &self.ty;
        self.is_generic.then(|| match &self.adapter {
            _ if !self.is_stored() => quote!(#ty: ::core::default::Default),
            Some(adapter) => quote!(#adapter: ::nearbox::__derive::Adapter<#ty>),
            None => quote!(#ty: ::nearbox::Property),
        })
    }

    pub fn stored_type(&self) -> TokenStream {
        self.conversion().map_or(self.ty.to_token_stream(), |conversion| quote!(#conversion::Stored))
    }

    /// The stored type as an implementation of `Property`, spanned so that an unstorable type is reported here.
    pub fn property(&self) -> TokenStream {
        let stored = self.stored_type();
        quote_spanned!(self.ty.span()=> <#stored as ::nearbox::Property>)
    }

    /// The `Value` of `reference`, a reference to the field.
    pub fn value(&self, reference: TokenStream) -> TokenStream {
        let property = self.property();
        match self.conversion() {
            Some(conversion) => quote!(#conversion::to_value(#reference)),
            None => quote!(#property::to_value(#reference)),
        }
    }

    /// The `FieldSchema`.
    pub fn schema(&self) -> TokenStream {
        let name = &self.name;
        let property = self.property();
        let ty = &self.ty;
        let attributes = &self.attributes;
        let default = attributes.default.iter().map(|default| {
            let value = match default {
                Some(text @ Expr::Lit(syn::ExprLit { lit: Lit::Str(_), .. })) => {
                    quote_spanned!(text.span()=> ::core::convert::Into::into(#text))
                }
                Some(expr) => expr.to_token_stream(),
                None => quote_spanned!(ty.span()=> ::core::default::Default::default()),
            };
            let stored = self.value(quote!(&value));
            quote!({ let value: #ty = #value; let stored = #stored.into_owned(); stored })
        });
        let former = &attributes.renamed_from;
        let on_remove = attributes.on_remove.iter();
        let vector = attributes.vector.iter().map(|vector| &vector.1);
        let full_text = attributes.full_text.iter().map(|full_text| &full_text.1);
        let owning = attributes.owns.map(|_| quote!(.owning()));
        quote! {
            ::nearbox::dynamic::FieldSchema::new(#name, #property::kind()?)
                #(.with_default(#default))* #(.renamed_from(#former))* #(.with_vector_index(#vector))*
                #(.with_on_remove(::nearbox::dynamic::OnRemove::#on_remove))* #(.with_text_index(#full_text))* #owning
        }
    }

    /// Adds the field's type to `survey`.
    pub fn survey(&self) -> TokenStream {
        let property = self.property();
        quote!(#property::survey(survey);)
    }

    /// A compile-time check that the type has a quality, reported at `span`.
    pub fn require(&self, span: Span, quality: TokenStream, message: &str) -> TokenStream {
        let property = self.property();
        let class = Ident::new("class", Span::call_site());
        quote_spanned!(span=> const _: () = { let #class = #property::CLASS; ::core::assert!(#quality, #message) };)
    }

    /// The constant that names the field in queries.
    pub fn constant(&self, name: &str) -> TokenStream {
        let Member::Named(ident) = &self.member else { return TokenStream::new() };
        let visibility = &self.visibility;
        let stored = self.stored_type();
        let constant = format_ident!("{}", ident.unraw().to_string().to_uppercase(), span = ident.span());
        let doc = format!("The field `{}`, for use in queries.", ident.unraw());
        quote!(#[doc = #doc] #visibility const #constant: ::nearbox::Field<Self, #stored> = ::nearbox::Field::named(#name);)
    }
}
