//! Tests the cases of `where-can` with `scopedGroups` that the property tests do not pin down.

use super::*;
use crate::scoped_groups::entry;

fn list(base_scope: &str, entries: &[Value]) -> Value {
    with_fields(request("ana", ACTION, base_scope), json!({"scopedGroups": entries}))
}

#[test]
fn a_deny_that_excludes_a_scoped_group_within_it_is_named_in_an_error() {
    let exclusion = json!({"denyAssignmentName": "Closed", "excludePrincipals": ["staff"]});
    let dir = TestDir::with_policy(json!([
        group("staff", &["editors"]),
        assign("ana", "Reader", "/"),
        with_fields(deny(EVERYONE, "docs/*", "/a/closed"), exclusion.clone()),
        with_fields(deny(EVERYONE, "other/*", "/"), exclusion),
    ]));
    let daemon = dir.serve("");
    let filter = |base_scope, entry_scope| {
        daemon.post("/v1/where-can", list(base_scope, &[entry("editors", entry_scope)]))
    };
    let refused = filter("/", "/a/closed/7");
    assert!(refused.status == 400 && refused.body.contains("deny `Closed`"), "{}", refused.body);
    let not_granted =
        with_fields(list("/", &[entry("editors", "/a/closed/7")]), json!({"action": "docs/write"}));
    assert_eq!(daemon.post("/v1/where-can", not_granted).json()["allow"], json!([]));
    for (base_scope, entry_scope, denied) in [
        ("/a/open", "/a/closed/7", vec![]),
        ("/a/closed/7", "/a/closed/7", vec![]),
        ("/", "/a", vec![]),
        ("/", "/b", vec!["/a/closed"]),
    ] {
        assert_eq!(field_values(&filter(base_scope, entry_scope).json()["deny"], "scope"), denied);
    }
}

#[test]
fn both_databases_use_the_scope_index_for_the_most_entries_that_a_request_may_have() {
    let is_owner = "@Resource[s] StringEquals @Request[user] OR NOT Exists @Resource[s]";
    let dir =
        TestDir::with_policy(with_condition(is_owner, assign("editors", "Reader", "/folders")));
    let daemon = dir.serve("");
    let rows = Vec::from_iter(
        (0..20_000).map(|number| json!({"scope": format!("/folders/{number}/doc")})),
    );
    let entries = Vec::from_iter(
        (0..10_000).map(|number| entry("editors", &format!("/folders/{}", number * 2))),
    );
    on_both_databases(&rows, |database| {
        let sql = |entries: &[Value], table: Option<&str>| {
            let options = json!({"dialect": database.dialect(), "table": table});
            where_can_with(&daemon, &list("/", entries), options).json()["sql"].take()
        };
        for query in [sql(&entries[..10], None), sql(&entries, Some("docs"))] {
            let plan = database.query_plan(&query);
            let scans_table =
                ["SCAN docs", "SCAN found", "Seq Scan"].iter().any(|scan| plan.contains(scan));
            assert!(plan.contains("by_scope") && !scans_table, "{plan}");
        }
        assert_eq!(
            database.select(&[&sql(&entries, Some("docs"))]),
            [(0..20_000).step_by(2).collect()]
        );
        assert_eq!(as_array(&sql(&entries, None)["params"]).len(), 20_000);
    });
}

#[test]
fn a_list_whose_scoped_groups_are_nested_too_deeply_is_refused() {
    let level = |number: usize| format!("g{number}");
    let nested = (0..500).map(|number| group(&level(number + 1), &[&level(number)]));
    let assignments = (0..500).map(|number| assign(&level(number), "Reader", "/"));
    let dir = TestDir::with_policy(Value::from_iter(nested.chain(assignments)));
    let entries = Vec::from_iter((0..10_000).map(|number| entry("g0", &format!("/{number}"))));
    let response = dir.serve("").post("/v1/where-can", list("/", &entries));
    assert!(
        response.status == 400 && response.body.contains("4,000,000 steps"),
        "{}",
        response.body
    );
}
