//! Runs the fuzz targets on everything that fuzzing has found, and on a quick slice of random input.

use fastrand::Rng;
use nearbox_tests::fuzzing::{self, TARGETS};
use nearbox_tests::{read_files, scale};

#[test]
fn what_fuzzing_has_found_stays_harmless() {
    let finds = read_files(concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/finds").as_ref());
    for (name, input) in finds {
        let (_, target) =
            TARGETS.iter().find(|(target, _)| name.starts_with(target)).expect("a find is named for its target");
        println!("{name}");
        target(&input);
    }
}

#[test]
fn forged_files_with_valid_checksums_cause_no_panic() {
    let random = &mut Rng::with_seed(1);
    for (name, target) in &TARGETS[..3] {
        assert!(target(&[]) && target(&[0]), "mending the checksums of the sound fixture leaves it sound");
        let mut run = || {
            let input: Vec<u8> =
                (0..random.usize(4..14)).map(|_| [random.u8(..), random.u8(..), 0, 255][random.usize(..4)]).collect();
            std::panic::catch_unwind(|| target(&input)).unwrap_or_else(|_| panic!("{name}: {input:?}"))
        };
        assert!((0..200 * scale()).filter(|_| run()).count() > 0, "{name}: no input got past the open");
    }
}

#[test]
fn random_filter_text_causes_no_panic() {
    let words = include_str!("../fuzz/filter.dict").lines().map(|line| line.trim_matches('"')).collect::<Vec<_>>();
    let random = &mut Rng::with_seed(2);
    let mut text = || (0..random.usize(1..7)).map(|_| words[random.usize(..words.len())]).collect::<Vec<_>>().join(" ");
    assert!((0..20_000 * scale()).filter(|_| fuzzing::filter(text().as_bytes())).count() > 20);
}
