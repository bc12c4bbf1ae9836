//! Any bytes as the URI that a proxy forwards.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rbacd::fuzz::path(bytes));
