//! Spells the adapter through which a field with a converter or a `Box` is stored.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::{GenericArgument, Ident, PathArguments, Type};

const CONTAINERS: [&str; 8] = ["Box", "Option", "Vec", "VecDeque", "BTreeSet", "HashSet", "BTreeMap", "HashMap"];

/// The last name in a type's path, and its last type argument.
pub fn spelling(ty: &Type) -> Option<(String, Option<&Type>)> {
    let last = match ty {
        Type::Path(path) => path.path.segments.last()?,
        Type::Group(group) => return spelling(&group.elem),
        _ => return None,
    };
    let argument = match &last.arguments {
        PathArguments::AngleBracketed(arguments) => match arguments.args.last() {
            Some(GenericArgument::Type(argument)) => Some(argument),
            _ => None,
        },
        _ => None,
    };
    Some((last.ident.to_string(), argument))
}

/// The name of a container, and the type of what it holds.
fn contents(ty: &Type) -> Option<(String, &Type)> {
    let (name, argument) = spelling(ty).filter(|(name, _)| CONTAINERS.contains(&name.as_str()))?;
    Some((name, argument?))
}

fn has_box(ty: &Type) -> bool {
    contents(ty).is_some_and(|(name, inner)| name == "Box" || has_box(inner))
}

fn is_unsized(ty: &Type) -> bool {
    matches!(ty, Type::Slice(_) | Type::TraitObject(_)) || spelling(ty).is_some_and(|(name, _)| name == "str")
}

pub fn mentions(tokens: TokenStream, names: &[Ident]) -> bool {
    tokens.into_iter().any(|token| match token {
        TokenTree::Ident(ident) => names.contains(&ident),
        TokenTree::Group(group) => mentions(group.stream(), names),
        _ => false,
    })
}

/// `None` for a type that is stored as it is. `parameters` are those of a generic struct.
pub fn adapter(ty: &Type, converter: Option<&Type>, parameters: &[Ident]) -> Option<TokenStream> {
    match converter {
        // Other containers may be what the converter is for, but an `Option` around the field never is.
        Some(converter) => Some(match contents(ty) {
            Some((name, inner)) if name == "Option" => inside(chain(inner, &with(converter), parameters)),
            _ => chain(ty, &with(converter), parameters),
        }),
        None => has_box(ty).then(|| chain(ty, &quote!(::nearbox::__derive::AsItIs), parameters)),
    }
}

fn with(converter: &Type) -> TokenStream {
    quote!(::nearbox::__derive::With<#converter>)
}

fn inside(adapter: TokenStream) -> TokenStream {
    quote!(::nearbox::__derive::Inside<#adapter>)
}

/// Applies `last` to the outermost type that it takes. A generic type cannot be probed, so there it is the innermost.
fn chain(ty: &Type, last: &TokenStream, parameters: &[Ident]) -> TokenStream {
    let Some((_, inner)) = contents(ty).filter(|(_, inner)| !is_unsized(inner)) else { return last.clone() };
    let deeper = inside(chain(inner, last, parameters));
    if mentions(quote!(#ty #last), parameters) {
        return deeper;
    }
    // The first probe keeps the import in use. Allowing an unused one would clash with a program that forbids them.
    let fits = quote!({
        use ::nearbox::__derive::Unfit as _;
        let _ = <::nearbox::__derive::Probe<(), ()>>::FITS;
        <::nearbox::__derive::Probe<#last, #ty>>::FITS
    });
    quote!(::nearbox::__derive::Either<#fits, #last, #deeper>)
}
