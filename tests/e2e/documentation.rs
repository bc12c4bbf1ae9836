//! Checks the manual against the product: its examples are run, and its reference lists are
//! complete.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use crate::documents::skip_without;
use crate::harness::{BINARY, ChildGuard, CommandOutput, TestDir, as_array, wait_until};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn read_doc(name: &str) -> String {
    fs::read_to_string(Path::new(ROOT).join(name)).unwrap()
}

#[test]
fn console_examples_print_the_documented_output() {
    if skip_without(&["bash", "curl", "git", "jq"]) {
        return;
    }
    let mut command_count = run_examples("README.md");
    for entry in fs::read_dir(Path::new(ROOT).join("docs")).unwrap() {
        let name = format!("docs/{}", entry.unwrap().file_name().display());
        if name.ends_with(".md") {
            command_count += run_examples(&name);
        }
    }
    assert!(command_count > 50, "{command_count}");
}

/// Follows one page's code blocks in one directory, beside a daemon that serves the example policy.
/// Returns the number of commands that were checked.
///
/// - A block whose label ends in `file=PATH` is saved as that file.
/// - In a `console` block, each `$ command` must print the lines that follow it.
/// - A command that ends in `&` starts a daemon, which runs until the end of the page.
fn run_examples(page: &str) -> usize {
    let dir = TestDir::empty();
    dir.copy(&Path::new(ROOT).join("policies"), "policies");
    dir.copy(&Path::new(ROOT).join("docs/examples"), "docs/examples");
    std::os::unix::fs::symlink("socket", dir.path("rbacd.sock")).unwrap();
    let _example_daemon = dir.serve("");
    let mut background = Vec::new();
    let mut command_count = 0;
    for block in read_doc(page).split("\n```").skip(1).step_by(2) {
        let (label, body) = block.split_once('\n').unwrap();
        if let Some((_, path)) = label.split_once(" file=") {
            dir.write(path, format!("{body}\n"));
        }
        if label != "console" {
            continue;
        }
        for step in block.replace("\\\n", "").split("\n$ ").skip(1) {
            let (command, expected) = step.split_once('\n').unwrap_or((step, ""));
            if let Some(command) = command.strip_suffix(" &") {
                background.push(start_daemon(&dir, command));
                continue;
            }
            let output =
                CommandOutput::capture(&mut shell(&dir, &format!("exec 2>&1; {command}")), "");
            assert_eq!(output.stdout.trim_end(), expected.trim_end(), "{page}: {command}");
            command_count += 1;
        }
    }
    command_count
}

fn start_daemon(dir: &TestDir, command: &str) -> ChildGuard {
    let daemon = ChildGuard(shell(dir, &format!("exec {command}")).spawn().unwrap());
    let socket = command.split(' ').skip_while(|word| *word != "--socket").nth(1).unwrap();
    wait_until("the page's daemon to listen", || UnixStream::connect(dir.path(socket)).is_ok());
    daemon
}

/// A shell in which `rbacd` is the binary under test.
pub fn shell(dir: &TestDir, script: &str) -> Command {
    let binary_directory = Path::new(BINARY).parent().unwrap();
    let path = format!("{}:{}", binary_directory.display(), std::env::var("PATH").unwrap());
    let mut command = dir.command("bash");
    command.env("PATH", path).args(["-c", &script.replace("target/release/rbacd", "rbacd")]);
    command
}

#[test]
fn every_code_and_every_flag_of_serve_is_documented() {
    let site = TestDir::with_policy("[]");
    let (schemas, policies) = (
        site.serve("").get("/openapi.json").json()["components"]["schemas"].take(),
        read_doc("docs/policies.md"),
    );
    for code in as_array(&schemas["Code"]["enum"]) {
        assert!(policies.contains(&format!("`{}`", code.as_str().unwrap())), "{code}");
    }
    let operations = read_doc("docs/operations.md");
    for flag in site
        .run("serve --help")
        .assert_exit(0)
        .stdout
        .split_whitespace()
        .filter(|word| word.starts_with("--") && !["--help", "--json"].contains(word))
    {
        assert!(operations.contains(&format!("`{flag}")), "{flag}");
    }
}

#[test]
fn the_examples_are_free_of_warnings() {
    for example in [
        "policies",
        "docs/examples/documents",
        "docs/examples/sharing/policy",
        "docs/examples/todo",
        "docs/examples/wiki",
    ] {
        TestDir::empty()
            .run_args(&["validate", "--strict", &format!("{ROOT}/{example}")], "")
            .assert_exit(0);
    }
}
