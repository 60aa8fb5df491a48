//! Compact stand-ins for vectors. A vector is centred, scaled and rotated into a [`Point`], which is rounded to a few
//! bits per value. A [`Probe`] estimates distances to such codes, and knows how far off an estimate can be.

mod codec;
mod point;
mod probe;
mod rotation;

#[cfg(test)]
pub(crate) use codec::Layout;
pub(crate) use codec::{CodeKind, Codec, Normalization, Precision};
pub(crate) use point::Point;
pub(crate) use probe::Probe;
