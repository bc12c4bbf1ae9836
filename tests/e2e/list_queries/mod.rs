//! Tests the queries that filter lists: `where-can`, with its SQL, and the AuthZEN searches. Their
//! results must agree with single checks.

mod authzen_search;
mod column_types;
pub mod databases;
mod drivers;
mod generators;
mod scoped_groups;

use std::cell::Cell;
use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::{Value, json};

use self::databases::{COLUMNS, Database, POSTGRES_COLUMNS, Postgres, SQLITE_COLUMNS, Sqlite};
use self::generators::ACTION;
use crate::caller_authorization::run_as;
use crate::documents::*;
use crate::harness::{Daemon, Response, TestDir, as_array, field_values, request};
use crate::model::seeded_config;

/// The result of applying a `where-can` filter to the generated rows.
enum Selection {
    /// The indices of the selected rows.
    Rows(BTreeSet<usize>),
    /// The daemon refused the request, because a filter or its SQL cannot express the answer.
    Unsupported,
}

impl Selection {
    /// Returns `None` if the response is not an error.
    fn from_error(response: &Value) -> Option<Self> {
        let message = response["error"]["message"].as_str()?;
        let causes = ["only for ASCII", "pattern comes from a column", "an exception to a deny"];
        assert!(causes.iter().any(|cause| message.contains(cause)), "{message}");
        Some(Self::Unsupported)
    }
}

/// Returns the indices of the rows that single checks allow, among those within the base scope of
/// the `where-can` request `body`.
fn allowed_by_checks(daemon: &Daemon, body: &Value, rows: &[Value]) -> BTreeSet<usize> {
    let check = |row: &Value| {
        let mut check =
            with_fields(body.clone(), json!({"scope": row["scope"], "scopedGroups": null}));
        check["attributes"]["resource"] = row.clone();
        check
    };
    let response = daemon
        .post("/v1/check/batch", json!({"requests": Vec::from_iter(rows.iter().map(check)), "scopedGroups": body["scopedGroups"]}))
        .json();
    let base_scope = body["scope"].as_str().unwrap().to_lowercase();
    let is_allowed = |&row: &usize| {
        response["results"][row]["allowed"] == true && is_within_base_scope(&rows[row], &base_scope)
    };
    (0..rows.len()).filter(is_allowed).collect()
}

/// Returns whether the row is at or below `base_scope`, either by its path or through the
/// management group hierarchy that every generated policy has.
fn is_within_base_scope(row: &Value, base_scope: &str) -> bool {
    let unit = format!("{MANAGEMENT_GROUP_PREFIX}/unit").to_lowercase();
    let below: &[&str] = match base_scope.strip_prefix(&MANAGEMENT_GROUP_PREFIX.to_lowercase()) {
        Some("/top") => &[&unit, "/subscriptions/one", "/subscriptions/two"],
        Some("/unit") => &["/subscriptions/one"],
        _ => &[],
    };
    let scope = format!("{}/", row["scope"].as_str().unwrap());
    below
        .iter()
        .chain([&base_scope])
        .any(|ancestor| scope.starts_with(&format!("{}/", ancestor.trim_end_matches('/'))))
}

fn where_can(daemon: &Daemon, body: &Value, dialect: &str) -> Response {
    where_can_with(daemon, body, json!({"dialect": dialect}))
}

fn where_can_with(daemon: &Daemon, body: &Value, sql_options: Value) -> Response {
    let columns: Value = COLUMNS[1..].iter().map(|name| (*name, format!("docs.{name}"))).collect();
    daemon.post(
        "/v1/where-can",
        with_fields(
            body.clone(),
            json!({"sql": with_fields(sql_options, json!({"columns": columns}))}),
        ),
    )
}

/// Asserts, for random policies and `where-can` requests, that the filter selects exactly the rows
/// that single checks allow. `select` returns one selection for each request body.
fn assert_agrees_with_checks(cases: u32, select: impl Fn(&Daemon, &[Value]) -> Vec<Selection>) {
    let rows = generators::rows();
    let dir = TestDir::with_policy("[]");
    let daemon = dir.serve("--no-watch --settle 0ms");
    let (total, non_empty) = (Cell::new(0), Cell::new(0));
    proptest!(seeded_config(cases), |(policy in generators::policy(), bodies in vec(generators::where_can_request(), 2))| {
        dir.write("policies/policy.json", &policy);
        prop_assert_eq!(daemon.reload(), 200, "{}", dir.diagnostics());
        for (body, selection) in bodies.iter().zip(select(&daemon, &bodies)) {
            total.update(|count| count + 1);
            let Selection::Rows(selected) = selection else { continue };
            let allowed = allowed_by_checks(&daemon, body, &rows);
            if let Some(&row) = selected.symmetric_difference(&allowed).next() {
                let response = daemon.post("/v1/where-can", body).body;
                prop_assert!(false, "the filter is wrong for {}; a check gives allowed = {}\n{body}\n{response}\n{policy}", rows[row], allowed.contains(&row));
            }
            non_empty.update(|count| count + u32::from(!allowed.is_empty()));
        }
    });
    assert!(
        non_empty.get() * 3 > total.get(),
        "only {non_empty:?} of {total:?} filters selected any row"
    );
}

/// `select` returns the rows that each `sql` object selects.
fn assert_sql_agrees_with_checks(
    cases: u32,
    sql_options: &Value,
    select: impl Fn(&[&Value]) -> Vec<BTreeSet<usize>>,
) {
    assert_agrees_with_checks(cases, |daemon, bodies| {
        let mut responses = Vec::new();
        for (body, table) in bodies.iter().zip([Some("docs"), None]) {
            let options = with_fields(sql_options.clone(), json!({"table": table}));
            responses.push(where_can_with(daemon, body, options).json());
        }
        let queries: Vec<_> = responses.iter().filter_map(|response| response.get("sql")).collect();
        let mut selected = select(&queries).into_iter();
        let selection = |response| {
            Selection::from_error(response)
                .unwrap_or_else(|| Selection::Rows(selected.next().unwrap()))
        };
        responses.iter().map(selection).collect()
    });
}

fn assert_database_agrees_with_checks(cases: u32, database: &impl Database) {
    let options = json!({"dialect": database.dialect()});
    assert_sql_agrees_with_checks(cases, &options, |queries| database.select(queries));
}

#[test]
fn sqlite_selects_exactly_the_rows_that_checks_allow() {
    for columns in SQLITE_COLUMNS {
        assert_database_agrees_with_checks(50, &Sqlite::with_rows(&generators::rows(), columns));
    }
}

#[test]
fn postgres_selects_exactly_the_rows_that_checks_allow() {
    if skip_without(&["postgres", "setpriv"]) {
        return;
    }
    for columns in POSTGRES_COLUMNS {
        assert_database_agrees_with_checks(40, &Postgres::with_rows(&generators::rows(), columns));
    }
}

/// Applies each filter without SQL, by turning its entries into a policy with no hierarchy. A
/// second daemon serves that policy, and checks each row with only the row's own attributes.
#[test]
fn where_can_entries_cover_exactly_the_rows_that_checks_allow() {
    let rows = generators::rows();
    let filter_dir = TestDir::with_policy("[]");
    let filter_daemon = filter_dir.serve("--no-watch --settle 0ms");
    assert_agrees_with_checks(40, |daemon, bodies| {
        let select = |body| {
            let response = daemon.post("/v1/where-can", body).json();
            if let Some(unsupported) = Selection::from_error(&response) {
                return unsupported;
            }
            let scope =
                |entry: &Value| entry["scope"].as_str().unwrap().replace("/subscriptions", "/subs");
            let allow = as_array(&response["allow"]).iter().map(|entry| {
                with_fields(
                    assign("x", "Reader", &scope(entry)),
                    json!({"condition": entry["condition"]}),
                )
            });
            let denied = as_array(&response["deny"]).iter().map(|entry| {
                let restrictions = json!({"condition": entry["condition"], "doNotApplyToChildScopes": entry["exact"]});
                with_fields(deny("x", "*", &scope(entry)), restrictions)
            });
            filter_dir.write("policies/policy.json", Value::from_iter(allow.chain(denied)));
            assert_eq!(filter_daemon.reload(), 200, "{response}");
            // `/subscriptions` is a valid base scope but not a valid scope for a rule, so both the
            // rules and the rows use `/subs` instead.
            let renamed = Vec::from_iter(
                rows.iter().map(|row| with_fields(row.clone(), json!({"scope": scope(row)}))),
            );
            Selection::Rows(allowed_by_checks(&filter_daemon, &request("x", ACTION, "/"), &renamed))
        };
        bodies.iter().map(select).collect()
    });
}

#[test]
fn where_can_returns_minimal_entries_and_none_above_the_requested_scope() {
    let is_owner = "@Resource[owner] StringEquals @Principal[name]";
    let exact =
        |scope| with_fields(deny("ana", "*", scope), json!({"doNotApplyToChildScopes": true}));
    let dir = TestDir::with_policy(json!([
        {"type": "User", "id": "ana", "attributes": {"name": "Ana"}},
        with_fields(assign("ana", "Reader", "/apps"), json!({"condition": is_owner})),
        with_fields(assign("ana", "Reader", "/apps/docs/b"), json!({"condition": is_owner})),
        assign("ana", "Reader", "/apps/Docs/A"),
        assign("ana", "Reader", "/apps/docs/a/covered"),
        assign("ana", "Reader", "/apps/docs/locked/x"),
        deny("ana", "*", "/apps/docs/locked"),
        deny("ana", "*", "/apps/other"),
        exact("/apps"),
        exact("/apps/docs/a"),
        exact("/apps/docs/locked/covered"),
    ]));
    let response = dir
        .run("where-can ana docs/read /apps/docs --json --policies policies")
        .assert_exit(0)
        .json();
    let allow = json!([{"scope": "/apps/docs", "condition": "@Resource[owner] StringEquals 'Ana'"}, {"scope": "/apps/docs/a"}]);
    assert_eq!(response["allow"], allow);
    assert_eq!(
        response["deny"],
        json!([{"scope": "/apps/docs/a", "exact": true}, {"scope": "/apps/docs/locked", "exact": false}])
    );
    dir.run("where-can ana docs/read /apps/docs/locked --policies policies")
        .assert_exit(1)
        .assert_contains("may not do this at any scope");
    dir.run("where-can ana docs/read --sql postgres --column owner=t.by --policies policies")
        .assert_exit(0)
        .assert_contains(r#""t"."by""#);
}

#[test]
fn unsupported_sql_conditions_and_bad_queries_are_rejected_with_the_cause() {
    let nested = (0..30).fold("Exists @Resource[s]".to_owned(), |inner, depth| {
        format!("(Exists @Resource[t] {} {inner})", ["AND", "OR"][depth % 2])
    });
    let cases = [
        (
            "@Resource[when] DateTimeLessThan '2030-01-01T00:00:00Z'",
            "@Resource[when] DateTimeLessThan",
        ),
        ("@Resource[s] StringEqualsIgnoreCase 'Ä'", "only for ASCII"),
        ("Exists @Resource[owner]", "`@Resource[owner]` has no column"),
        ("@Resource[s&$keys$&] StringEquals 'a'", "is a list"),
        ("@Resource[s] StringLike '*\u{fffd}'", "as the same character"),
        (&nested, "limit on nesting"),
    ];
    let assignment = |(number, (condition, _)): (usize, &(&str, _))| {
        with_fields(assign("ana", "Reader", &format!("/{number}")), json!({"condition": condition}))
    };
    let dir = TestDir::with_policy(Value::from_iter(cases.iter().enumerate().map(assignment)));
    let daemon = dir.serve("");
    let assert_rejected = |response: Response, message: &str| {
        assert!(response.status == 400 && response.body.contains(message), "{}", response.body)
    };
    for (number, (_, message)) in cases.iter().enumerate() {
        assert_rejected(
            where_can(&daemon, &request("ana", ACTION, &format!("/{number}")), "sqlite"),
            message,
        );
    }
    let post = |fields: &str| {
        daemon.post(
            "/v1/where-can",
            format!(r#"{{"principal": "a", "action": "a", "scope": "/", {fields}}}"#),
        )
    };
    assert_rejected(post(r#""attributes": {"resource": {"a": 1}}"#), "each row supplies its own");
    assert_rejected(post(r#""group": ["a"]"#), "unknown field");
    assert_rejected(post(r#""scope": "/a""#), "duplicate field");
    assert_rejected(post(r#""sql": null, "sql": null"#), "duplicate field");
    assert_rejected(
        post(r#""sql": {"dialect": "sqlite", "columns": {"a": "b", "a": "c"}}"#),
        "given twice",
    );
    dir.run("where-can a a --sql sqlite --column a=b --column a=c")
        .assert_exit(2)
        .assert_contains("given twice");
    for column in ["", "a.b.c", "a`", "a\\\" OR 1=1 --", "é"] {
        assert_rejected(
            post(&format!(r#""sql": {{"dialect": "sqlite", "scopeColumn": "{column}"}}"#)),
            "must be `name`",
        );
    }
}

#[test]
fn sql_text_has_a_size_limit_even_with_few_parameters() {
    let condition = ["Resource[g] GuidEquals Resource[h]"; 800].join(" OR ");
    let assignment = |number| {
        let distinct = format!("{condition} OR Resource[n] NumericEquals {number}");
        with_condition(&distinct, assign("ana", "Reader", "/"))
    };
    let dir = TestDir::with_policy(Value::from_iter((0..40).map(assignment)));
    let response = where_can(&dir.serve(""), &request("ana", ACTION, "/"), "sqlite");
    assert!(response.status == 400 && response.body.contains("16 MiB"));
}

fn on_both_databases(rows: &[Value], test: impl Fn(&dyn Database)) {
    test(&Sqlite::with_rows(rows, SQLITE_COLUMNS[0]));
    if !skip_without(&["postgres", "setpriv"]) {
        test(&Postgres::with_rows(rows, POSTGRES_COLUMNS[0]));
    }
}

#[test]
fn row_with_a_non_normalized_scope_never_matches() {
    let dir = TestDir::with_policy(assign("ana", "Reader", "/"));
    let daemon = dir.serve("");
    let normalized = ["/", "/a", "/.a/b.", "/a b"];
    let not_normalized = [
        "",
        "a",
        "/A",
        "//",
        "/a//b",
        "/a/",
        "/a/.",
        "/a/../b",
        "/a\nb",
        "/providers/microsoft.subscription/subscriptions/s",
    ];
    let mut rows: Vec<_> =
        normalized.iter().chain(&not_normalized).map(|scope| json!({"scope": scope})).collect();
    rows.push(json!({}));
    on_both_databases(&rows, |database| {
        let response = where_can(&daemon, &request("ana", ACTION, "/"), database.dialect()).json();
        assert_eq!(
            database.select(&[&response["sql"]]),
            [(0..normalized.len()).collect()],
            "{response}"
        );
    });
}

#[test]
fn both_databases_use_the_scope_index_and_handle_5000_scopes() {
    let folder_scope = |number: usize| format!("/folders/{number}");
    let ana_rules = (0..5000).map(|number| assign("ana", "Reader", &folder_scope(number * 2)));
    let ben_rules = [
        assign("ben", "Reader", &folder_scope(1)),
        with_fields(
            assign("ben", "Reader", &folder_scope(2)),
            json!({"condition": "@Resource[s] StringEquals 'ben'"}),
        ),
        deny("ben", "*", "/folders/1/locked"),
    ];
    let dir = TestDir::with_policy(Value::from_iter(ana_rules.chain(ben_rules)));
    let daemon = dir.serve("");
    let rows: Vec<_> =
        (0..2000).map(|number| json!({"scope": folder_scope(number) + "/doc"})).collect();
    on_both_databases(&rows, |database| {
        let sql = |user| {
            where_can(&daemon, &request(user, ACTION, "/"), database.dialect()).json()["sql"].take()
        };
        let plan = database.query_plan(&sql("ben"));
        assert!(
            plan.contains("by_scope") && !plan.contains("SCAN") && !plan.contains("Seq Scan"),
            "{plan}"
        );
        assert_eq!(database.select(&[&sql("ana")]), [(0..2000).step_by(2).collect()]);
    });
}

#[test]
fn library_and_client_where_can_match_the_http_route() {
    let dir = TestDir::with_policy(json!([
        with_condition(
            "@Resource[n] NumericEquals 2 AND @Resource[b] BoolEquals true",
            assign("ana", "Reader", "/a")
        ),
        deny("ana", "*", "/a/b"),
    ]));
    let daemon = dir.serve("");
    let sql =
        json!({"dialect": "postgres", "scopeColumn": "t.path", "columns": {"n": "n", "b": "b"}});
    let expected = daemon
        .post("/v1/where-can", with_fields(request("ana", ACTION, "/"), json!({"sql": sql})))
        .json();
    assert!(as_array(&expected["sql"]["params"]).contains(&json!(2)), "{expected}");

    let body = rbacd::Request::new("ana", ACTION, "/");
    let table = rbacd::SqlTable::new(rbacd::Dialect::Postgres)
        .scope_column("t.path")
        .column("n", "n")
        .column("b", "b");
    let embedded =
        rbacd::Policy::load(dir.path("policies")).unwrap().where_can(&body, Some(&table));
    let from_client = rbacd::Client::new(&daemon.socket).where_can(&body, Some(&table));
    assert_eq!(json!([embedded.unwrap(), from_client.unwrap()]), json!([expected, expected]));
}

#[test]
fn where_can_needs_permission_to_read_assignments_at_the_requested_scope() {
    if skip_without(&["root", "setpriv"]) {
        return;
    }
    let dir = TestDir::with_policy(assign("unix-user:61001", "Reader", "/app"));
    let _daemon = dir.serve("--socket-mode 666");
    run_as(&dir, 61001, "", "where-can @caller a/read /app")
        .assert_exit(0)
        .assert_contains("allow   /app");
    run_as(&dir, 61001, "", "where-can @caller a/read")
        .assert_exit(2)
        .assert_contains("roleAssignments/read");
}
