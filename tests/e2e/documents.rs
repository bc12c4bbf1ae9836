//! Helpers that build policy documents, check a test's prerequisites, and run git.

use serde_json::{Value, json};

use crate::harness::{CommandOutput, TestDir};

pub const EVERYONE: &str = "00000000-0000-0000-0000-000000000000";
pub const READER_ROLE_ID: &str = "acdd72a7-3385-48ef-bd42-f606fba81ae7";
pub const MANAGEMENT_GROUP_PREFIX: &str = "/providers/Microsoft.Management/managementGroups";
pub const READ_BLOB: &str = "Microsoft.Storage/storageAccounts/blobServices/containers/blobs/read";

pub fn assign(principal: &str, role: &str, scope: &str) -> Value {
    json!({"principalId": principal, "roleDefinitionName": role, "scope": scope})
}

/// Returns a policy in which these principals may read at `/app`.
pub fn readers(principals: &[&str]) -> Value {
    principals.iter().map(|principal| assign(principal, "Reader", "/app")).collect()
}

pub fn deny(principal: &str, action: &str, scope: &str) -> Value {
    json!({"principals": [principal], "actions": [action], "scope": scope})
}

pub fn role(name: &str, actions: &[&str]) -> Value {
    json!({"roleName": name, "assignableScopes": ["/app"], "actions": actions})
}

pub fn group(id: &str, members: &[&str]) -> Value {
    json!({"type": "Group", "id": id, "members": members})
}

pub fn resource(scope: &str, attributes: Value) -> Value {
    json!({"type": "Resource", "scope": scope, "attributes": attributes})
}

/// Adds a condition to a role assignment or a deny assignment.
pub fn with_condition(condition: &str, rule: Value) -> Value {
    with_fields(rule, json!({"condition": condition}))
}

pub fn management_group(id: &str, children: &[&str]) -> Value {
    json!({"id": format!("{MANAGEMENT_GROUP_PREFIX}/{id}"), "children": children.iter().map(|id| json!({"id": id})).collect::<Vec<_>>()})
}

/// Returns a PIM eligibility for a role.
pub fn eligible(principal: &str, role: &str, scope: &str) -> Value {
    let kind = json!({"type": "Microsoft.Authorization/roleEligibilityScheduleInstances"});
    with_fields(assign(principal, role, scope), kind)
}

/// Adds the fields of the object `fields` to `document`, replacing any with the same names.
pub fn with_fields(mut document: Value, fields: Value) -> Value {
    document.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    document
}

/// Returns `true` if this machine lacks one of the prerequisites, so the test should be skipped.
///
/// A prerequisite is `root`, `namespaces`, `nss_wrapper`, `pam_wrapper`, `postgres`, or the name of
/// a program on `PATH`. If `RBACD_TEST_ALL` is set, as it is in CI, a missing prerequisite other
/// than `root` fails the test instead.
pub fn skip_without(prerequisites: &[&str]) -> bool {
    let succeeds = |program: &str, arguments: &[&str]| {
        let output = std::process::Command::new(program).args(arguments).output();
        output.is_ok_and(|output| output.status.success())
    };
    let is_available = |prerequisite: &str| match prerequisite {
        "root" => nix::unistd::geteuid().is_root(),
        "nss_wrapper" => nss_wrapper_path().is_some(),
        "pam_wrapper" => find_system_library("libpam_wrapper.so").is_some(),
        "postgres" => postgres_bin_dir().is_some(),
        "namespaces" => succeeds("unshare", &["-rm", "true"]),
        _ if let Some(module) = prerequisite.strip_prefix("python:") => {
            succeeds("python3", &["-c", &format!("import {module}")])
        }
        _ if let Some(package) = prerequisite.strip_prefix("node:") => {
            succeeds("node", &["-e", &format!("require('{package}')")])
        }
        program => std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default())
            .any(|directory| directory.join(program).exists()),
    };
    let missing = prerequisites.iter().find(|prerequisite| !is_available(prerequisite));
    assert!(
        missing.is_none_or(|prerequisite| *prerequisite == "root")
            || std::env::var_os("RBACD_TEST_ALL").is_none(),
        "RBACD_TEST_ALL is set, but a prerequisite is missing: {missing:?}"
    );
    missing.inspect(|prerequisite| eprintln!("skipped: this needs {prerequisite}")).is_some()
}

/// Returns the path of nss_wrapper, a preloaded library that makes a process read its users and
/// groups from files that the test provides.
pub fn nss_wrapper_path() -> Option<std::path::PathBuf> {
    find_system_library("libnss_wrapper.so")
}

pub fn find_system_library(name: &str) -> Option<std::path::PathBuf> {
    let by_architecture = std::fs::read_dir("/usr/lib").ok()?.flatten().map(|entry| entry.path());
    let directories = by_architecture.chain(["/usr/lib".into(), "/usr/lib64".into()]);
    directories.map(|directory| directory.join(name)).find(|library| library.exists())
}

/// Returns the directory in which Debian installs PostgreSQL's programs, if there is one.
pub fn postgres_bin_dir() -> Option<std::path::PathBuf> {
    let versions = std::fs::read_dir("/usr/lib/postgresql").ok()?.flatten();
    versions
        .map(|version| version.path().join("bin"))
        .find(|directory| directory.join("initdb").exists())
}

/// Runs git with `arguments`, which are split at spaces. Asserts that git succeeds, and returns its
/// trimmed output.
pub fn git(dir: &TestDir, arguments: &str) -> String {
    let identity = [
        "-c",
        "user.name=Ana Author",
        "-c",
        "user.email=ana@example.com",
        "-c",
        "init.defaultBranch=main",
        "-c",
        "gc.auto=0",
    ];
    CommandOutput::capture(dir.command("git").args(identity).args(arguments.split(' ')), "")
        .assert_exit(0)
        .stdout
        .trim()
        .into()
}

/// Commits every change in `repository`, and returns the commit's id.
pub fn commit_all(dir: &TestDir, repository: &str) -> String {
    git(dir, &format!("-C {repository} add -A"));
    git(dir, &format!("-C {repository} commit -q --allow-empty -m change"));
    git(dir, &format!("-C {repository} rev-parse HEAD"))
}
