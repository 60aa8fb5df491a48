#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| _ = nearbox_tests::fuzzing::filter(input));
