#![no_main]

#[path = "../../../hub/tests/sync/fuzzing.rs"]
mod fuzzing;
#[allow(dead_code)]
#[path = "../../../hub/tests/sync/storages.rs"]
mod storages;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    fuzzing::message(input);
});
