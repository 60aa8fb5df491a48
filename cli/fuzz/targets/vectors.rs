#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    nearbox_cli::fuzzing::vectors(input);
});
