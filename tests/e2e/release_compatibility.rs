//! Checks that a program written for an earlier release keeps working, by comparing the current
//! binary's interface with a recorded description of each release's. `tests/library.rs` does the
//! same for the library, and `.ci/packages` for the installed paths.
//!
//! Each description is generated from that release's own binary, and is never edited by hand. To
//! add a release, or after extending what these modules record, run:
//!
//! ```sh
//! RBACD_RELEASE_BINARY=/path/to/rbacd RBACD_RELEASE=release-1 \
//!     cargo test --test e2e -- --ignored release_compatibility::
//! ```

mod help;
mod interface;
mod observed_behaviour;
mod openapi;

use std::fs;
use std::path::{Path, PathBuf};

use self::interface::Interface;
use crate::harness::BINARY;

/// The directories in `tests/fixtures` that describe the commits `a86573b` and `25e75c2`.
const RELEASES: [&str; 2] = ["release-1", "release-2"];

/// The changes to responses that a request gets only if it sends a field which no release accepted.
const OPT_IN_CHANGES: [&str; 1] = [
    // With `sql.placeholders`.
    "POST /v1/where-can answer.sql.params now may be object",
];

fn fixture_path(release: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(release).join("interface.txt")
}

fn describe(binary: &str) -> Interface {
    let mut interface = Interface::default();
    help::describe(binary, &mut interface);
    openapi::describe(binary, &mut interface);
    observed_behaviour::describe(binary, &mut interface);
    interface
}

#[test]
fn current_binary_is_backward_compatible_with_every_release() {
    let current = describe(BINARY);
    for release in RELEASES {
        let released = Interface::parse(&fs::read_to_string(fixture_path(release)).unwrap());
        let mut breaking_changes = released.breaking_changes_in(&current);
        breaking_changes.retain(|change| !OPT_IN_CHANGES.contains(&change.as_str()));
        assert!(
            breaking_changes.is_empty(),
            "breaking changes since {release}:\n{}",
            breaking_changes.join("\n")
        );
    }
}

#[test]
#[ignore = "writes a fixture, and needs a release's binary"]
fn write_release_interface_fixture() {
    let binary = std::env::var("RBACD_RELEASE_BINARY").expect("set RBACD_RELEASE_BINARY");
    let release = std::env::var("RBACD_RELEASE").expect("set RBACD_RELEASE");
    // Commands run in a temporary directory, so the binary's path must be absolute.
    let binary = fs::canonicalize(binary).unwrap();
    let path = fixture_path(&release);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, describe(binary.to_str().unwrap()).to_string()).unwrap();
}
