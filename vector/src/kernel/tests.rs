//! Every kernel against scalar arithmetic, and the error bounds against true distances.

#![expect(clippy::cast_possible_truncation, reason = "test data is cut from random numbers")]

use bytemuck::{Zeroable, cast_slice_mut};

use super::isa::agrees_with_portable;
use super::{Batch, Bits, Isa, LAST_LINE, LINE, Line, Scorer, Sorted, Terms, Trailer, WIDE_WEIGHT, at_most, set_bits};
use crate::codes::{CodeKind, Codec, Layout, Normalization, Point, Precision, Probe};
use crate::exact::distance;
use crate::random::mix;
use crate::settings::{MAX_DIMS, Metric};
use crate::source::Vector;

const LENGTHS: [usize; 14] = [1, 3, 13, 14, 47, 49, 97, 129, 255, 385, 777, 1281, 4099, MAX_DIMS];

/// Values between -1 and 1 whose sums round.
fn noise(seed: u64, len: usize) -> Vec<f32> {
    (0..len as u64).map(|i| f32::from(mix(seed << 32 | i) as i16) / 32_771.0).collect()
}

/// Where the code format puts value `i`: a byte, and a shift within it.
fn place(bits: usize, lines: usize, i: usize) -> (usize, usize) {
    let per_line = LINE * 8 / bits;
    let line = i / per_line;
    let within = i % per_line;
    let bytes = if line + 1 == lines { LAST_LINE } else { LINE };
    (line * LINE + within % bytes, within / bytes * bits)
}

/// Packs `levels` and `weights`, and checks every instruction set's key against plain `f64` arithmetic.
fn check_kernels(layout: Layout, levels: &[f64], weights: &[f64], square: f32) {
    let Layout { bits, lines, .. } = layout;
    let mut code = vec![0; layout.bytes()];
    let mut packed = vec![Line::zeroed(); lines * bits.weight_lines()];
    for (i, (&level, &weight)) in levels.iter().zip(weights).enumerate() {
        if bits == Bits::Float {
            code[4 * i..4 * i + 4].copy_from_slice(&(level as f32).to_le_bytes());
            cast_slice_mut(&mut packed)[i] = weight as f32;
            continue;
        }
        let (byte, shift) = place(bits as usize, lines, i);
        code[byte] |= (level as u8) << shift;
        match bits {
            Bits::Eight => cast_slice_mut(&mut packed)[i] = weight as i16,
            _ => cast_slice_mut(&mut packed)[i] = weight as i8,
        }
    }
    let trailer = Trailer { error: f32::INFINITY, step: 0.75, square: 9.0 };
    code[layout.bytes() - size_of::<Trailer>()..].copy_from_slice(bytemuck::bytes_of(&trailer));
    let sum = |term: fn(f64, f64) -> f64| levels.iter().zip(weights).map(|(&x, &w)| term(x, w)).sum::<f64>();
    let (expected, size) = match bits {
        Bits::Float if square == 0.0 => (-sum(|x, w| x * w), sum(|x, w| (x * w).abs())),
        Bits::Float => (sum(|x, w| (x - w).powi(2)), sum(|x, w| (x - w).powi(2))),
        _ => (5.0 + 9.0 * f64::from(square) + 0.75 * (3.0 - 2.0 * sum(|x, w| x * w)), sum(|x, w| x * w).abs()),
    };
    let scorer = Scorer { bits, lines, weights: &packed, terms: Terms { base: 5.0, square, gain: -2.0, shift: 3.0 } };
    // The code is the second of a table that starts at an odd address.
    let table = [&vec![0; code.len() + 1], &code[..]].concat();
    for isa in Isa::available() {
        let mut keys = Vec::new();
        isa.score_slice(&scorer, &table[1..], &[1, 0, 1, 1, 0, 0, 1], &mut keys);
        let close = (f64::from(keys[0]) - expected).abs() <= 3e-5 * size + 1e-3;
        assert!(
            close && [2, 3, 6].iter().all(|&same| keys[same] == keys[0]),
            "{} {layout:?}: {keys:?}, not {expected}",
            isa.name()
        );
    }
}

#[test]
fn kernels_agree_with_scalar_arithmetic() {
    for bits in Bits::ALL {
        let top_level = ((1u32 << (bits as u32).min(8)) - 1) as u64;
        let top_weight = if bits == Bits::Eight { WIDE_WEIGHT as u64 } else { 127 };
        for dims in LENGTHS {
            let layout = Precision::whole(bits, dims).layouts(dims).0;
            let values = 0..layout.values as u64;
            let levels: Vec<f64> = values.clone().map(|i| (mix(i) % (top_level + 1)) as f64).collect();
            let weights: Vec<f64> =
                values.map(|i| (mix(!i) % (2 * top_weight + 1)) as f64 - top_weight as f64).collect();
            check_kernels(layout, &levels, &weights, 1.0);
            check_kernels(layout, &levels, &weights, 0.0);
            for extreme in [top_weight as f64, -(top_weight as f64)] {
                check_kernels(layout, &vec![top_level as f64; layout.values], &vec![extreme; layout.values], 1.0);
            }
        }
    }
}

#[test]
fn kernels_agree_with_the_portable_one_for_every_length_and_batch() {
    const CODES: u32 = 11;
    let slots: Vec<u32> = (0..2 * CODES).map(|i| i * 7 % CODES).collect();
    let isas = Isa::available();
    for bits in Bits::ALL {
        for dims in (1..=70).chain((71..600).step_by(13)) {
            let normalization = Normalization { centre: vec![0.0; dims], scale: 0.01 };
            let codec = Codec::new(Metric::L2, Precision::whole(bits, dims), normalization);
            let mut point = Point::default();
            let mut codes = Vec::new();
            for seed in 0..CODES {
                point.place(&codec, Vector::F32(&noise(seed.into(), dims)));
                codes.extend_from_slice(point.encode(&codec, CodeKind::Walk));
            }
            let mut probe = Probe::default();
            probe.aim(&codec, Vector::F32(&noise(CODES.into(), dims)));
            let scorer = probe.scorer(&codec, CodeKind::Walk);
            let mut expected = Vec::new();
            isas[0].score_slice(&scorer, &codes, &slots, &mut expected);
            let tolerance = 1e-5 * (probe.square() + expected.iter().copied().fold(0.0, f32::max));
            for isa in &isas {
                for count in 0..=slots.len() {
                    let mut keys = Vec::new();
                    let batch = Batch { count, fetched: count % 5 };
                    // SAFETY: every slot is below the number of codes.
                    unsafe { isa.score(&scorer, codes.as_ptr(), &slots, batch, &mut keys) };
                    let is_close = keys.iter().zip(&expected).all(|(key, right)| (key - right).abs() <= tolerance);
                    assert!(keys.len() == count && is_close, "{isa:?} {bits:?} {dims}: {keys:?}, not {expected:?}");
                }
            }
        }
    }
}

#[test]
fn the_fastest_kernel_is_chosen_unless_the_environment_names_another() {
    let all = Isa::available();
    let named = std::env::var("NEARBOX_KERNEL").unwrap_or_default();
    let expected = all.iter().find(|isa| isa.name() == named).or(all.last());
    println!("available: {all:?}");
    assert_eq!(Some(&Isa::chosen()), expected);
}

#[test]
fn the_check_at_start_passes_sound_kernels_and_catches_a_wrong_one() {
    for isa in Isa::available() {
        assert!(agrees_with_portable(&|scorer, codes, slots, keys| isa.score_slice(scorer, codes, slots, keys)));
        for wrong in Bits::ALL {
            assert!(!agrees_with_portable(&|scorer, codes, slots, keys| {
                isa.score_slice(scorer, codes, slots, keys);
                keys[4] *= if scorer.bits == wrong { 1.001 } else { 1.0 };
            }));
        }
    }
}

#[test]
fn hadamard_is_the_matrix_product_and_the_same_everywhere() {
    for len in [16, 32, 64, 128, 512, 1024] {
        let values: Vec<f32> = (0..len).map(|i| mix(i) as i16 as f32 / 7.0).collect();
        let factors: Vec<f32> = (0..len).map(|i| if mix(!i) & 1 == 0 { 0.3 } else { -0.3 }).collect();
        let transform = |isa: Isa| {
            let mut out = values.clone();
            isa.hadamard(&mut out, &factors);
            out
        };
        let results: Vec<Vec<f32>> = Isa::available().into_iter().map(transform).collect();
        assert!(results.iter().all(|result| *result == results[0]));
        for (row, &got) in results[0].iter().enumerate() {
            let sign = |column: usize| if (row & column).count_ones() & 1 == 0 { 1.0 } else { -1.0 };
            let expected: f64 = (0..values.len()).map(|i| sign(i) * f64::from(values[i] * factors[i])).sum();
            assert!((f64::from(got) - expected).abs() < 0.1, "{len}: {got}, not {expected}");
        }
    }
}

#[test]
fn true_distances_lie_within_the_bounds_of_their_keys() {
    for metric in [Metric::L2, Metric::Cosine, Metric::Dot] {
        for (dims, precision) in
            LENGTHS.into_iter().flat_map(|dims| Precision::all(dims).map(move |precision| (dims, precision)))
        {
            let value = |seed: u64, i: usize| f32::from(mix(seed << 32 | i as u64) as i16) + 0.5;
            let dense = |seed, size: f32| (0..dims).map(|i| value(seed, i) * size).collect::<Vec<_>>();
            let spike = |at: usize| (0..dims).map(|i| if i == at { 3e4 } else { 0.0 }).collect::<Vec<_>>();
            let vectors = [
                dense(1, 1.0),
                dense(1, 1.001),
                dense(2, 1.0),
                dense(3, 1e-25),
                dense(4, 1e25),
                spike(0),
                spike(dims - 1),
            ];
            let scale = if metric == Metric::Cosine { 1.0 } else { 1e-5 };
            let codec = Codec::new(metric, precision, Normalization { centre: vec![0.0; dims], scale });
            let mut point = Point::default();
            let mut probe = Probe::default();
            for (query, stored) in
                vectors.iter().flat_map(|a| vectors.iter().map(move |b| (Vector::F32(a), Vector::F32(b))))
            {
                probe.aim(&codec, query);
                point.place(&codec, stored);
                let truth = probe.key_at(metric, distance(metric, query, stored));
                for &kind in codec.code_kinds().iter().filter(|_| !probe.is_out_of_range()) {
                    let code = point.encode(&codec, kind);
                    let mut keys = Vec::new();
                    Isa::chosen().score_slice(&probe.scorer(&codec, kind), code, &[0], &mut keys);
                    let least = f64::from(probe.at_least(keys[0], Trailer::of(code), 1.0));
                    let most = f64::from(probe.at_most(keys[0], Trailer::of(code), 1.0));
                    let slack = 1e-4 * truth.abs() + 1e-36;
                    assert!(
                        least <= truth + slack && truth - slack <= most,
                        "{metric:?} {precision:?} {dims}: {truth} not in {least}..{most}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_rotation_spreads_a_single_value_evenly() {
    for dims in [97, 385, 777, 1281, 4099] {
        let codec = Codec::new(
            Metric::L2,
            Precision::whole(Bits::Four, dims),
            Normalization { centre: vec![0.0; dims], scale: 1.0 },
        );
        for at in (0..dims).step_by(dims / 40) {
            let mut spike = vec![0.0; dims];
            let mut point = Point::default();
            spike[at] = 1.0;
            point.place(&codec, Vector::F32(&spike));
            let error = Trailer::of(point.encode(&codec, CodeKind::Walk)).error;
            assert!(error < 2.0 * codec.precision().usual_error(dims), "{dims} at {at}: {error}");
        }
    }
}

#[test]
fn sums_over_real_vectors_are_right_at_every_length() {
    for (isa, len) in Isa::available().into_iter().flat_map(|isa| (0..100).map(move |len| (isa, len))) {
        // Small whole numbers keep every sum exact.
        let [a, b] = [1, 2].map(|seed| (0..len).map(|i| f32::from(mix(seed << 32 | i) as i8)).collect::<Vec<_>>());
        let sum = |term: fn(f32, f32) -> f32| a.iter().zip(&b).map(|(&x, &y)| f64::from(term(x, y))).sum::<f64>();
        assert_eq!(isa.square_distance(&a, &b, &[]), sum(|x, y| (x - y) * (x - y)), "{isa:?} {len}");
        assert_eq!(isa.products(&a, &b, &[]), [sum(|x, y| x * y), sum(|_, y| y * y)], "{isa:?} {len}");
    }
}

/// So a search returns the same distances on x86-64 and on aarch64.
#[test]
fn wide_sums_over_real_vectors_have_the_bits_of_one_order_of_addition() {
    fn in_that_order(pairs: impl Iterator<Item = (f32, f32)>, len: usize) -> f64 {
        let mut lanes = [0f32; 32];
        for (i, (x, y)) in pairs.enumerate() {
            let lane = if i < len / 32 * 32 {
                i % 32
            } else if i < len / 8 * 8 {
                i % 8
            } else {
                8 + i % 8
            };
            // The product is exact, as in a fused instruction. MinGW's `mul_add` rounds wrongly.
            lanes[lane] = (f64::from(x) * f64::from(y) + f64::from(lanes[lane])) as f32;
        }
        let eight = |i: usize| (lanes[i] + lanes[8 + i]) + (lanes[16 + i] + lanes[24 + i]);
        let four = |i: usize| f64::from(eight(i) + eight(4 + i));
        (four(0) + four(1)) + (four(2) + four(3))
    }
    for len in (0..100).chain(LENGTHS) {
        let a = noise(1, len);
        let b = noise(2, len);
        let expected = [
            in_that_order(a.iter().zip(&b).map(|(x, y)| (x - y, x - y)), len),
            in_that_order(a.iter().zip(&b).map(|(&x, &y)| (x, y)), len),
            in_that_order(b.iter().map(|&y| (y, y)), len),
        ];
        for isa in Isa::available() {
            let [product, square] = isa.products(&a, &b, &[]);
            let sums = [isa.square_distance(&a, &b, &[]), product, square];
            // The portable loops have an order of their own.
            let tolerance = if isa.name() == "portable" { 1e-5 * expected[2].max(1.0) } else { 0.0 };
            let is_close = sums.iter().zip(expected).all(|(sum, right)| (sum - right).abs() <= tolerance);
            assert!(is_close, "{isa:?} {len}: {sums:?}, not {expected:?}");
        }
    }
}

#[test]
fn the_bits_of_at_most_name_the_keys_within_the_bound() {
    for len in 0..=64 {
        let key = |i: usize| [-1.0, 2.0, 2.5, f32::NAN, f32::INFINITY][(mix((len * 64 + i) as u64) % 5) as usize];
        let keys: Vec<f32> = (0..len).map(key).collect();
        assert!(set_bits(at_most(&keys, 2.0)).eq((0..len).filter(|&i| keys[i] <= 2.0)), "{keys:?}");
    }
}

#[test]
fn a_sorted_array_behaves_like_a_vec_at_short_and_long_lengths() {
    let mut sorted = Sorted::default();
    let mut plain = Vec::new();
    for step in 0..4000 {
        // Few distinct high halves, on both sides of the sign bit, make ties.
        let number = mix(step) & 0xF000_0000_0000_FFFF;
        let limit = number | 0xFFFF_FFFF;
        let at = plain.iter().filter(|&&other| other <= limit).count();
        plain.insert(at, number);
        assert_eq!(sorted.insert(number, limit), at);
        match mix(!step) % 400 {
            0 => (plain.clear(), sorted.clear()).1,
            1..40 => (plain.remove(at), sorted.remove(at)).1,
            40..120 => (plain.pop(), sorted.pop()).1,
            _ => {}
        }
        assert_eq!(*sorted, *plain);
    }
}

/// Released stores hold these codes. A change to them needs a new version of the image.
#[test]
fn the_bytes_of_codes_are_those_of_image_version_1() {
    let hashes = [20, 100, 784].map(|dims| {
        let vector: Vec<f32> = (0..dims as u64).map(|i| f32::from(mix(i) as i16) / 64.0).collect();
        let mut point = Point::default();
        let mut hash = 0;
        for (metric, precision) in [Metric::L2, Metric::Cosine]
            .into_iter()
            .flat_map(|it| Precision::all(dims).map(move |precision| (it, precision)))
        {
            let codec = Codec::new(metric, precision, Normalization { centre: vec![0.01; dims], scale: 0.5 });
            point.place(&codec, Vector::F32(&vector));
            for &kind in codec.code_kinds() {
                hash = point.encode(&codec, kind).iter().fold(hash, |hash, &byte| mix(hash ^ u64::from(byte)));
            }
        }
        hash
    });
    assert_eq!(hashes, [1179553050062858721, 13881985449952485605, 2733574261455414908]);
}
