//! Checks that the library stays compatible with the releases `a86573b` and `25e75c2`. This file
//! uses every item that they exported, so it stops compiling if one is removed or changed. Add to
//! it, but do not change how it uses an item.
//!
//! These tests need no Cargo feature, and `.ci/run` also runs them with `--no-default-features`.

use std::borrow::Cow;
use std::collections::HashSet;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixListener;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rbacd::{AllowedRows, DeniedRows, Dialect, Sql, SqlTable, SqlValue, WhereCan};
use rbacd::{
    BadRequest, Client, ClientError, Decision, LoadError, Policy, Reason, Request, Source,
};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// Asserts at compile time that a type satisfies the given trait bounds.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T: $($bounds)+>() {}
            check::<$type>();
        };
    };
}

implements!(Policy: Clone + Debug);
implements!(LoadError: Clone + Debug + Display + Error);
implements!(BadRequest: Clone + Debug + Display + Error + Eq);
implements!(Client: Debug + Default);
implements!(ClientError: Debug + Display + Error);
implements!(Request<'static>: Clone + Debug + Serialize + Deserialize<'static> + JsonSchema);
implements!(Decision<'static>: Clone + Debug + Eq + Serialize + DeserializeOwned + JsonSchema);
implements!(Reason: Copy + Debug + Display + Eq + Hash + Serialize + DeserializeOwned + JsonSchema);
implements!(Source: Copy + Debug + Ord + Hash + Serialize + DeserializeOwned);

implements!(WhereCan: Clone + Debug + Serialize + DeserializeOwned + JsonSchema);
implements!(AllowedRows: Clone + Debug + Serialize + DeserializeOwned + JsonSchema);
implements!(DeniedRows: Clone + Debug + Serialize + DeserializeOwned + JsonSchema);
implements!(Sql: Clone + Debug + Serialize + DeserializeOwned + JsonSchema);
implements!(SqlTable: Clone + Debug + Serialize + DeserializeOwned + JsonSchema);
implements!(SqlValue: Clone + Debug + Eq + Serialize + DeserializeOwned + JsonSchema);
implements!(Dialect: Copy + Debug + Eq + Serialize + DeserializeOwned + JsonSchema);

// A type can lose an auto trait through a change to a private field, so these are checked too.
implements!(Policy: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!(LoadError: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!(BadRequest: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!(Client: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!(ClientError: Send + Sync + Unpin + 'static);
implements!(Request<'static>: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe);
implements!(Decision<'static>: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe);
implements!(Reason: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!(Source: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
implements!((WhereCan, SqlTable): Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);

#[cfg(feature = "cli")]
const _: fn() -> std::process::ExitCode = rbacd::run_command_line;
#[cfg(feature = "cli")]
implements!(rbacd::CommandAllocator: std::alloc::GlobalAlloc + Sync);

/// Checks the signatures of public items at compile time. Each function is generic wherever the
/// method that it checks is, so that tightening a bound is a compile error.
#[expect(dead_code, reason = "these only have to compile")]
mod signatures {
    use super::*;

    fn policy<P: AsRef<Path>>() {
        let _: fn(P) -> Result<Policy, LoadError> = Policy::load;
        // The decision borrows from the policy, and not from the request.
        let _: for<'p> fn(&'p Policy, &Request<'_>) -> Result<Decision<'p>, BadRequest> =
            Policy::check;
        let _: fn(&Policy) -> &str = Policy::revision;
    }

    fn client<P: AsRef<Path>>() {
        let _: fn(P) -> Client = Client::new;
        let _: fn(Client, Duration) -> Client = Client::timeout;
        let _: fn(&mut Client, &Request<'_>) -> Result<Decision<'static>, ClientError> =
            Client::check;
    }

    fn where_can<A: Into<String>, B: Into<String>>(
        rows: WhereCan,
        policy: &Policy,
        client: &mut Client,
    ) {
        let request = &Request::new("", "", "");
        let _: Result<WhereCan, BadRequest> = policy.where_can(request, None::<&SqlTable>);
        let _: Result<WhereCan, ClientError> = client.where_can(request, None::<&SqlTable>);
        let _: fn(Dialect) -> SqlTable = SqlTable::new;
        let _: fn(SqlTable, A) -> SqlTable = SqlTable::scope_column;
        let _: fn(SqlTable, A, B) -> SqlTable = SqlTable::column;
        let _: fn(SqlTable, A) -> SqlTable = SqlTable::name;
        let _: fn(SqlTable, u32) -> SqlTable = SqlTable::first_parameter;
        let _ = [Dialect::Sqlite, Dialect::Postgres];

        let WhereCan { revision, allow, deny, sql, .. } = rows;
        let _: (String, &Vec<AllowedRows>, &Vec<DeniedRows>) = (revision, &allow, &deny);
        let _: (&String, &Option<String>) = (&allow[0].scope, &allow[0].condition);
        let _: (&String, bool, &Option<String>) =
            (&deny[0].scope, deny[0].exact, &deny[0].condition);
        let Some(Sql { text, mut params, .. }) = sql else { return };
        let _: String = text;
        // Users may match `SqlValue` exhaustively, so adding a variant would break their code.
        match params.remove(0) {
            SqlValue::Text(text) => _ = String::into_bytes(text),
            SqlValue::Integer(number) => _ = i64::abs(number),
            SqlValue::Bool(flag) => _ = bool::then_some(flag, ()),
        }
    }

    fn client_error(error: ClientError) {
        match error {
            ClientError::Unreachable { socket, cause, .. } => {
                let _: PathBuf = socket;
                let _: io::Error = cause;
            }
            ClientError::Rejected { status, code, message, .. } => {
                let _: u16 = status;
                let _: String = code;
                let _: String = message;
            }
            _ => {}
        }
    }

    fn request<'a, A, B, C, Str>()
    where
        A: Into<Cow<'a, str>>,
        B: Into<Cow<'a, str>>,
        C: Into<Cow<'a, str>>,
        Str: Into<String>,
    {
        let _: fn(A, B, C) -> Request<'a> = Request::new;
        let _: fn(Request<'a>, bool) -> Request<'a> = Request::data_action;
        let _: fn(Request<'a>, A) -> Request<'a> = Request::group;
        let _: fn(Request<'a>, A, B) -> Request<'a> = Request::group_at;
        let _: fn(Request<'a>) -> Request<'a> = Request::account;
        let _: fn(Request<'a>, A) -> Request<'a> = Request::sub_operation;
        let _: fn(Request<'a>, Source, &str, Str) -> Request<'a> = Request::attribute;
        let _: fn(Request<'a>, Source, &str, i64) -> Request<'a> = Request::integer_attribute;
        let _: fn(Request<'a>, Source, &str, bool) -> Request<'a> = Request::bool_attribute;
    }

    fn decision<'a>(_: Decision<'a>) {
        let _: fn(&Decision<'a>) -> bool = Decision::is_allowed;
        let _: fn(&Decision<'a>) -> Reason = Decision::reason;
        let _: fn(&Decision<'a>) -> bool = Decision::is_data_action;
        let _: for<'d> fn(&'d Decision<'a>) -> Option<&'d str> = Decision::assignment;
        let _: for<'d> fn(&'d Decision<'a>) -> Option<&'d str> = Decision::role;
        let _: for<'d> fn(&'d Decision<'a>) -> &'d str = Decision::revision;
    }

    fn request_is_covariant_in_its_lifetime<'a>(request: Request<'static>) -> Request<'a> {
        request
    }

    fn decision_is_covariant_in_its_lifetime<'a>(decision: Decision<'static>) -> Decision<'a> {
        decision
    }
}

/// A temporary directory that is removed when dropped. The `tempfile` crate is not available
/// without the `cli` feature.
struct TempDir(PathBuf);

impl TempDir {
    fn new(name: &str) -> Self {
        let path = std::env::temp_dir().join(format!("rbacd-{name}-{}", std::process::id()));
        std::fs::create_dir(&path).unwrap();
        Self(path)
    }
}

impl Drop for TempDir {
    fn drop(&mut self) {
        // A failure to clean up should not fail the test.
        let _ = std::fs::remove_dir_all(&self.0);
    }
}

fn load_policy(name: &str, documents: Value) -> Result<Policy, LoadError> {
    let dir = TempDir::new(name);
    std::fs::write(dir.0.join("policy.json"), documents.to_string()).unwrap();
    Policy::load(&dir.0)
}

#[test]
fn policy_check_returns_each_reason() {
    let documents = json!([
        {"name": "reads", "principalId": "staff", "roleDefinitionName": "Reader", "scope": "/app"},
        {"name": "stop", "principals": ["staff"], "actions": ["*"], "scope": "/app/secret"},
        {"type": "Group", "id": "staff", "members": ["ana", "bo"]},
        {"type": "User", "id": "bo", "accountEnabled": false},
    ]);
    let policy = load_policy("reasons", documents).unwrap();
    let check = |principal, scope| policy.check(&Request::new(principal, "a/read", scope)).unwrap();

    let granted = check("ana", "/app");
    assert!(granted.is_allowed());
    assert!(!granted.is_data_action());
    assert_eq!(granted.reason(), Reason::Granted);
    assert_eq!(granted.assignment(), Some("reads"));
    assert_eq!(granted.role(), Some("Reader"));
    assert_eq!(granted.revision(), policy.revision());

    assert_eq!(check("ana", "/app/secret").reason(), Reason::Denied);
    assert_eq!(check("ana", "/other").reason(), Reason::NotGranted);
    assert_eq!(check("bo", "/app").reason(), Reason::Disabled);

    let malformed: BadRequest = policy.check(&Request::new("ana", "a/*", "/app")).unwrap_err();
    assert!(malformed.to_string().contains('*'), "{malformed}");
}

#[test]
fn policy_where_can_returns_entries_and_sql() {
    use rbacd::{AllowedRows, DeniedRows, Dialect, Sql, SqlTable, SqlValue, WhereCan};

    let documents = json!([
        {"principalId": "ana", "roleDefinitionName": "Reader", "scope": "/App", "condition": "@Resource[n] NumericEquals 2"},
        {"principals": ["ana"], "actions": ["*"], "scope": "/app/b"},
    ]);
    let policy = load_policy("filter", documents).unwrap();
    let table = SqlTable::new(Dialect::Sqlite).scope_column("path").column("n", "n");
    let result = policy.where_can(&Request::new("ana", "a/read", "/"), Some(&table));
    let Ok(WhereCan { revision, allow, deny, sql: Some(Sql { text, params, .. }), .. }) = result
    else {
        panic!("{result:?}");
    };
    assert_eq!(revision, policy.revision());
    assert!(
        matches!(&allow[..], [AllowedRows { scope, condition: Some(_), .. }] if scope == "/app")
    );
    assert!(
        matches!(&deny[..], [DeniedRows { scope, exact: false, condition: None, .. }] if scope == "/app/b")
    );
    assert!(text.contains("`path`") && params.contains(&SqlValue::Integer(2)));
    assert!(policy.where_can(&Request::new("@caller", "a/read", "/"), None).is_err());
}

#[test]
fn an_invalid_policy_names_its_error() {
    let documents = json!([{"principalId": "ana", "roleDefinitionName": "Nil", "scope": "/"}]);
    let error = load_policy("invalid", documents).unwrap_err();
    assert!(error.to_string().contains("unknown-role"), "{error}");
}

#[test]
fn request_serializes_to_the_api_json_format() {
    let built = Request::new("ana", String::from("a/read"), Cow::Borrowed("/app"))
        .data_action(true)
        .group("staff")
        .sub_operation("Blob.List")
        .attribute(Source::Resource, "tier", "gold")
        .integer_attribute(Source::Request, "size", 9)
        .bool_attribute(Source::Principal, "senior", true)
        .attribute(Source::Environment, "zone", "eu");
    let expected = json!({
        "principal": "ana",
        "action": "a/read",
        "scope": "/app",
        "isDataAction": true,
        "groups": ["staff"],
        "subOperation": "Blob.List",
        "attributes": {
            "resource": {"tier": "gold"},
            "request": {"size": 9},
            "principal": {"senior": true},
            "environment": {"zone": "eu"},
        },
    });
    assert_eq!(json!(built), expected);

    let text = expected.to_string();
    let parsed: Request<'_> = serde_json::from_str(&text).unwrap();
    assert_eq!(json!(parsed), expected);
}

#[test]
fn enum_variants_keep_their_serialized_names_and_order() {
    let reasons = [Reason::Disabled, Reason::Denied, Reason::Granted, Reason::NotGranted];
    let expected = ["disabled", "denied", "granted", "not-granted"];
    assert_eq!(json!(reasons), json!(expected));
    assert_eq!(reasons.map(|reason| reason.to_string()), expected);
    assert_eq!(reasons.map(|reason| reason as u8), [0, 1, 2, 3]);
    assert_eq!(HashSet::from(reasons).len(), 4);

    let sources = [Source::Resource, Source::Request, Source::Principal, Source::Environment];
    assert_eq!(json!(sources), json!(["resource", "request", "principal", "environment"]));
    assert_eq!(sources.map(|source| source as u8), [0, 1, 2, 3]);
    assert!(sources.is_sorted());
}

/// Accepts one connection and responds to its request. This mocks the daemon, which is not built
/// without the `cli` feature.
fn respond_once(listener: &UnixListener, status: u16, body: &Value) {
    let mut stream = BufReader::new(listener.accept().unwrap().0);
    let mut length = 0;
    for line in stream.by_ref().lines() {
        let line = line.unwrap().to_lowercase();
        if line.is_empty() {
            break;
        }
        if let Some(digits) = line.strip_prefix("content-length: ") {
            length = digits.parse().unwrap();
        }
    }
    stream.read_exact(&mut vec![0; length]).unwrap();

    let body = body.to_string();
    let response = format!("HTTP/1.1 {status} X\r\ncontent-length: {}\r\n\r\n{body}", body.len());
    stream.get_mut().write_all(response.as_bytes()).unwrap();
}

fn check_with_client(socket: &Path) -> Result<Decision<'static>, ClientError> {
    let mut client = Client::new(socket).timeout(Duration::from_secs(60));
    client.check(&Request::new("ana", "a/read", "/app"))
}

#[test]
fn client_returns_a_decision_or_a_typed_error() {
    let dir = TempDir::new("client");
    let path = dir.0.join("socket");
    let Err(ClientError::Unreachable { socket, cause, .. }) = check_with_client(&path) else {
        panic!("expected `Unreachable`, because nothing is listening yet");
    };
    assert_eq!(socket, path);
    assert_eq!(cause.kind(), io::ErrorKind::NotFound);

    let decision = json!({
        "allowed": true,
        "reason": "granted",
        "isDataAction": false,
        "assignment": "reads",
        "role": "Reader",
        "revision": "1",
    });
    let body = decision.clone();
    let listener = UnixListener::bind(&path).unwrap();
    let daemon = std::thread::spawn(move || {
        respond_once(&listener, 200, &body);
        respond_once(&listener, 503, &json!({"error": {"code": "stale", "message": "too old"}}));
    });

    assert_eq!(json!(check_with_client(&path).unwrap()), decision);
    let Err(ClientError::Rejected { status, code, message, .. }) = check_with_client(&path) else {
        panic!("expected `Rejected` for status 503");
    };
    assert_eq!(status, 503);
    assert_eq!(code, "stale");
    assert_eq!(message, "too old");
    daemon.join().unwrap();
}
