//! Exact distances against the textbook formulas, and the checks on vectors.

use nearbox_vector::Metric::{Cosine, Dot, L2};
use nearbox_vector::Vector::{F32, I32};
use nearbox_vector::{check, distance};

use crate::awkward_data::Random;

#[test]
fn distances_match_the_formulas_at_any_magnitude() {
    let mut random = Random(1);
    let sizes = [1e-42, 1e-30, 1e-21, 1e-12, 1.0, 1e18, 1e20, 1e37];
    for dims in [1, 2, 7, 17, 33, 1281] {
        for (p, q) in sizes.iter().flat_map(|p| sizes.iter().map(move |q| (p, q))) {
            let [a, b] = [p, q].map(|size| random.noise(dims).iter().map(|x| x * size).collect::<Vec<f32>>());
            let sum =
                |term: fn(f64, f64) -> f64| a.iter().zip(&b).map(|(&x, &y)| term(x.into(), y.into())).sum::<f64>();
            let product = sum(|x, y| x * y);
            let lengths = (sum(|x, _| x * x) * sum(|_, y| y * y)).sqrt();
            for (metric, expected) in
                [(L2, sum(|x, y| (x - y).powi(2)).sqrt()), (Cosine, 1.0 - product / lengths), (Dot, -product)]
            {
                let got = distance(metric, F32(&a), F32(&b));
                let slack = 2e-4 * expected.abs() + if metric == Cosine { 1e-15 } else { 0.0 };
                assert!((got - expected).abs() <= slack, "{metric:?} {dims} {p} {q}: {got}, not {expected}");
            }
        }
    }
}

#[test]
fn long_parallel_vectors_are_at_cosine_distance_zero() {
    let a: Vec<f32> = Random(2).noise(8192).iter().map(|x| x * 1e4).collect();
    let b: Vec<f32> = a.iter().map(|x| x * 3.0).collect();
    assert_eq!(distance(Cosine, F32(&a), F32(&a)), 0.0);
    assert!((0.0..1e-12).contains(&distance(Cosine, F32(&a), F32(&b))));
}

#[test]
fn cancelling_products_and_large_integers_stay_exact() {
    assert_eq!(distance(Dot, F32(&[1e8, 1.0, -1e8]), F32(&[1.0; 3])), -1.0);
    assert_eq!(distance(L2, I32(&[i32::MAX, 0]), I32(&[i32::MAX - 3, 4])), 5.0);
    assert_eq!(distance(L2, I32(&[i32::MAX]), I32(&[i32::MIN])), f64::from(u32::MAX));
    assert_eq!(distance(Dot, I32(&[2, 3]), F32(&[0.5, 1.0])), -4.0);
}

#[test]
fn bad_vectors_are_refused_with_the_reason() {
    let why = |vector, metric| check(vector, 3, metric).unwrap_err();
    assert_eq!(why(I32(&[1, 2]), L2), "expected 3 dimensions, got 2");
    assert!(why(F32(&[0.0, f32::NAN, 1.0]), L2).contains("position 1 is NaN"));
    assert!(why(F32(&[0.0, 1.0, f32::NEG_INFINITY]), Dot).contains("position 2 is -inf"));
    assert!(why(F32(&[0.0, -0.0, 0.0]), Cosine).contains("zero vector"));
    assert!(why(I32(&[0; 3]), Cosine).contains("zero vector"));
    assert_eq!(check(F32(&[0.0; 3]), 3, L2), Ok(()));
    assert_eq!(check(F32(&[0.0, 1e-45, f32::MAX]), 3, Cosine), Ok(()));
}
