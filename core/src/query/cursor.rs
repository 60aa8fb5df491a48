//! The number by which a page of hits says where it has ended.

/// A cursor travels through JSON, and serde_json's parser can miss a float by two units in its last place.
const SLACK: f64 = 4.0 * f64::EPSILON;

/// Whether `given` is what a round trip may have left of `exact`. Ties are common, so going by the wrong last bit would
/// skip or repeat all the hits that tie with the last one.
pub(super) fn stands_for(given: f64, exact: f64) -> bool {
    (given - exact).abs() <= SLACK * exact.abs()
}
