//! String handling that the whole crate shares: case folding, wildcards, GUIDs, times and escaping.

pub mod case;
mod duration;
mod format;
pub mod glob;
pub mod guid;
pub mod json_object;
mod printable;
pub mod simd;
pub mod spreadsheet;
mod suggest;
mod timestamp;

pub use duration::parse_duration;
pub use format::{pluralize, strip_fractional_seconds, to_single_line};
pub use printable::{printable, printable_json, quoted};
pub use suggest::{closest_match, is_within_edit_distance};
pub use timestamp::Timestamp;

/// Works like [`str::trim`], but is faster when there is nothing to trim.
#[inline]
pub fn trim(text: &str) -> &str {
    match text.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => text,
        _ => text.trim(),
    }
}

/// Returns settings under which a property test tries the same cases on every run.
#[cfg(test)]
pub fn seeded_proptest_config(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
