#![no_main]

libfuzzer_sys::fuzz_target!(
    // libFuzzer's hook aborts at any panic, also at those of the Parquet crate that the reader turns into errors.
    // A panic that escapes the reader still ends the run.
    init: drop(std::panic::take_hook()),
    |input: &[u8]| {
        nearbox_cli::fuzzing::parquet(input);
    }
);
