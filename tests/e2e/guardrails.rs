//! Tests guardrails on the real binary. `src/brute_force` tests their verdicts on random policies.

use serde_json::{Value, json};

use crate::documents::{
    EVERYONE, MANAGEMENT_GROUP_PREFIX, READ_BLOB, assign, deny, eligible, group, management_group,
    readers, with_condition, with_fields,
};
use crate::harness::{TestDir, as_array, field_values};

const PROD: &str = "/subscriptions/prod";

fn guarded(policy: Value, never: Value) -> TestDir {
    let dir = TestDir::with_policy(policy);
    dir.write("policies/rules.test.json", json!({"name": "rule", "never": never}));
    dir
}

fn no_deletes(fields: Value) -> Value {
    with_fields(json!({"scope": PROD, "actions": ["*/delete"]}), fields)
}

/// Returns the failure of the directory's one guardrail.
fn failure(dir: &TestDir) -> Value {
    dir.run("test policies --json").assert_exit(1).json()["failures"][0].clone()
}

/// Returns the warnings of the directory's one guardrail, which must hold.
fn warnings(dir: &TestDir) -> Vec<String> {
    let result = dir.run("test policies --json").assert_exit(0).json();
    let messages = field_values(&result["guardrails"][0]["warnings"], "message");
    messages.into_iter().map(String::from).collect()
}

#[track_caller]
fn assert_only_warning(dir: &TestDir, expected: &str) {
    let warnings = warnings(dir);
    assert!(warnings.len() == 1 && warnings[0].contains(expected), "{warnings:?}");
}

#[test]
fn a_failure_names_who_and_through_what_and_check_allows_each_counterexample() {
    let crowd = Vec::from_iter((0..30).map(|number| format!("user{number:02}")));
    let crowd = Vec::from_iter(crowd.iter().map(String::as_str));
    let policy = json!([
        group("ops", &["olga"]),
        group("crowd", &crowd),
        assign("ops", "Owner", PROD),
        assign("crowd", "Contributor", "/"),
        assign("zed", "Contributor", "/subscriptions/prod/resourceGroups/web"),
    ]);
    let dir = guarded(policy, no_deletes(json!({"excludePrincipals": ["ops"]})));
    dir.run("validate policies").assert_exit(1).assert_contains("`Contributor`");
    dir.run("test policies").assert_exit(1).assert_contains("(policy.json:1)");
    let failure = failure(&dir);
    let mut principals = field_values(&failure["counterexamples"], "principal");
    assert_eq!(principals, field_values(&failure["violations"], "principal"));
    principals.sort_unstable();
    principals.dedup();
    assert!(principals.len() == 20 && principals.contains(&"zed"), "{principals:?}");
    let member = as_array(&failure["violations"]).iter().find(|one| one["principal"] == "user00");
    assert_eq!(member.unwrap()["through"], json!(["crowd"]));

    dir.write("policies/rules.test.json", "[]");
    let requests = as_array(&failure["counterexamples"]);
    let responses = dir.check_batch(&["--policies", "policies"], requests);
    assert_eq!(field_values(&responses, "reason"), ["granted"; 20]);
}

#[test]
fn a_guardrail_holds_through_denies_and_conditions_and_says_which_planes_it_covers() {
    let only_scratch = "@Resource[tier] StringEquals 'scratch'";
    let policy = json!([
        assign("ana", "Owner", "/"),
        deny("ana", "*/delete", PROD),
        with_condition(only_scratch, assign("bo", "Owner", PROD)),
    ]);
    let forbidden = "Exists @Resource[tier] AND NOT @Resource[tier] StringEquals 'scratch'";
    let dir = guarded(policy.clone(), no_deletes(json!({"condition": forbidden})));
    dir.run("test policies").assert_exit(0).assert_contains("covers the control plane only");
    assert_eq!(dir.diagnostic_codes(), [""; 0]);

    let dir = guarded(policy, no_deletes(json!({"dataActions": ["*/delete"]})));
    dir.run("test policies").assert_contains("covers the control and data planes");
    assert_eq!(failure(&dir)["counterexamples"][0]["attributes"]["resource"]["tier"], "scratch");
}

#[test]
fn a_deny_that_is_not_inherited_and_a_lapsed_assignment_do_not_make_a_guardrail_hold() {
    let here_only =
        with_fields(deny(EVERYONE, "*", PROD), json!({"doNotApplyToChildScopes": true}));
    let policy = json!([assign("ana", "Owner", "/"), here_only]);
    let dir = guarded(policy.clone(), no_deletes(json!({})));
    assert_eq!(failure(&dir)["counterexamples"][0]["scope"], "/subscriptions/prod/any-child");
    assert_eq!(
        warnings(&guarded(policy, no_deletes(json!({"doNotApplyToChildScopes": true})))),
        [""; 0]
    );

    let lapsed =
        with_fields(assign("ana", "Owner", "/"), json!({"endDateTime": "2020-01-01T00:00:00Z"}));
    guarded(lapsed, no_deletes(json!({})))
        .run("test policies")
        .assert_exit(1)
        .assert_contains("UtcNow");
}

#[test]
fn a_guardrail_takes_no_part_in_decisions() {
    let policy = json!([
        assign("ana", "Owner", "/app"),
        deny("unix-user:bo", "*", "/app"),
        assign("staff", "Reader", "/app")
    ]);
    let never =
        json!({"scope": "/other", "dataActions": ["x/read"], "principals": ["unix-user:7"]});
    let dir = guarded(policy, never);
    // A role or a deny that listed this action under `dataActions` would make this a bad request.
    dir.check("ana x/read /app").assert_exit(0);
    let unresolved = json!({"principal": "unix-user:7", "action": "x/read", "scope": "/app", "groups": ["staff"], "isAccount": true});
    assert_eq!(dir.check_batch(&["--policies", "policies"], &[unresolved])[0]["reason"], "denied");
}

#[test]
fn guests_are_known_by_user_type_by_name_and_from_a_members_entry() {
    let never =
        json!({"scope": "/", "dataActions": ["*"], "userType": "Guest", "withAddedGroups": false});
    let dir = guarded(
        json!([
            {"type": "User", "id": "ana", "userType": "Member"},
            {"type": "User", "id": "bo", "userType": "Member"},
            {"type": "User", "id": "bo", "userType": "guest"},
            {"type": "User", "id": "cy", "userType": "Member", "userPrincipalName": "cy_a.org#EXT#@b.org"},
            {"type": "Group", "id": "all", "members": ["ana", "bo", "cy", {"id": "di", "userType": "Guest"}]},
            assign("all", "Storage Blob Data Reader", PROD),
        ]),
        never.clone(),
    );
    assert_eq!(field_values(&failure(&dir)["counterexamples"], "principal"), ["bo", "cy", "di"]);
    assert_eq!(dir.diagnostic_codes(), ["error failed-test", "warning bad-profile"]);
    assert_only_warning(
        &guarded(assign("ana", "Storage Blob Data Reader", PROD), never),
        "`userType`",
    );
}

#[test]
fn added_groups_and_eligibility_warn_unless_the_guardrail_states_them() {
    let through_groups =
        json!([group("ops", &["olga"]), group("temps", &["tom"]), assign("ops", "Owner", PROD)]);
    let cases = [
        ("withAddedGroups", through_groups, "temps", "\"groups\""),
        ("withEligible", eligible("tom", "Owner", PROD), "tom", "is activated"),
    ];
    for (key, policy, principal, how) in cases {
        let with = |value: Value| {
            guarded(policy.clone(), no_deletes(json!({"principals": [principal], key: value})))
        };
        assert_only_warning(&with(Value::Null), &format!("would fail with `{key}`"));
        assert_eq!(with(Value::Null).diagnostic_codes(), ["warning weak-guardrail"]);
        assert_eq!(warnings(&with(false.into())), [""; 0]);
        with(true.into()).run("test policies").assert_exit(1).assert_contains(how);
    }
}

#[test]
fn a_guardrail_that_rests_on_missing_members_or_hierarchy_is_warned_of() {
    let of_temps = no_deletes(json!({"principals": ["temps"], "withAddedGroups": false}));
    let owner = assign("olga", "Owner", PROD);
    let unlisted = json!({"type": "Group", "id": "agency"});
    let nested = json!([group("temps", &["agency"]), unlisted, owner]);
    assert_only_warning(
        &guarded(nested, of_temps.clone()),
        "`agency`, and no file lists its members",
    );
    let holding = json!([group("temps", &["tom"]), unlisted, assign("agency", "Owner", PROD)]);
    assert_only_warning(
        &guarded(holding, of_temps.clone()),
        "`agency`, and no file lists its members",
    );
    assert_eq!(
        warnings(&guarded(json!([group("temps", &[]), unlisted, owner]), of_temps)),
        [""; 0]
    );

    let top = format!("{MANAGEMENT_GROUP_PREFIX}/top");
    assert_only_warning(
        &guarded(assign("ana", "Owner", &top), no_deletes(json!({}))),
        "no file says whether",
    );
    let unplaced = json!([management_group("top", &["/subscriptions/test"]), owner]);
    assert_only_warning(&guarded(unplaced, no_deletes(json!({"scope": top}))), PROD);
}

#[test]
fn a_guardrail_that_can_never_fail_is_warned_of() {
    let cases = [
        (json!({"actions": []}), "matches no request"),
        (json!({"notActions": ["*"]}), "matches no request"),
        (json!({"actions": [READ_BLOB]}), "matches no request"),
        (json!({"actions": ["*/delete", READ_BLOB]}), "can never fail for"),
        (json!({"dataActions": ["Nothing/at/all"]}), "can never fail for"),
        (json!({"actions": ["Microsoft.Authorization/roleAsignments/write"]}), "wrong reason"),
        (
            json!({"condition": "@Request[n] NumericLessThan 1 AND NOT Exists @Request[n] AND Exists @Request[n]"}),
            "matches no request",
        ),
        (json!({"principals": []}), "about nobody"),
        (json!({"principals": ["anna"]}), "`anna`, which appears nowhere else"),
        (json!({"excludePrincipals": ["anna"]}), "`anna`, which appears nowhere else"),
    ];
    for (fields, expected) in cases {
        assert_only_warning(&guarded(readers(&["ana"]), no_deletes(fields)), expected);
    }
}

#[test]
fn a_malformed_guardrail_is_an_error() {
    let cases = [
        (json!({"principal": ["ana"]}), "error misspelt-key"),
        (json!({"withAddedGroup": true}), "error unknown-key"),
        (json!({"denyAssignmentEffect": "audit"}), "error unknown-key"),
        (json!({"userType": "Member"}), "error bad-test"),
        (json!({"withEligible": "perhaps"}), "error wrong-type"),
        (json!({"scope": null}), "error missing-field"),
        (json!({"condition": "x"}), "error bad-condition"),
    ];
    for (fields, expected) in cases {
        assert_eq!(guarded(readers(&["ana"]), no_deletes(fields)).diagnostic_codes(), [expected]);
    }
    let dir = TestDir::with_policy(readers(&["ana"]));
    for (beside, expected) in
        [("expect", "error unknown-key"), ("dataActions", "error misplaced-key")]
    {
        dir.write("policies/a.test.json", json!({"never": no_deletes(json!({})), beside: "*"}));
        assert_eq!(dir.diagnostic_codes(), [expected]);
    }
}

#[test]
fn a_guardrail_that_cannot_be_proved_fails_and_says_why() {
    // The first condition orders the variables so that the second one's diagram is exponential.
    let term = |name: &str, number: usize| format!("Exists @Request[{name}{number}]");
    let all_of = |name: &str| Vec::from_iter((0..24).map(|number| term(name, number))).join(" OR ");
    let pairs = Vec::from_iter(
        (0..24).map(|number| format!("({} AND {})", term("a", number), term("b", number))),
    );
    let policy = with_condition(&pairs.join(" OR "), assign("ana", "Owner", PROD));
    let condition = format!("NOT ({} OR {})", all_of("a"), all_of("b"));
    let failure = failure(&guarded(policy, no_deletes(json!({"condition": condition}))));
    assert!(
        failure["message"].as_str().unwrap().contains("cannot be proved: the conditions"),
        "{failure}"
    );
    assert_eq!(failure["counterexamples"], json!([]));
}

#[test]
fn grant_and_the_daemon_refuse_a_revision_that_breaks_a_guardrail() {
    let dir = guarded(readers(&["ana"]), json!({"scope": "/app", "actions": ["*/write"]}));
    let daemon = dir.serve("");
    let refused = dir
        .run("grant bo Owner /app --policies policies")
        .assert_contains("guardrail `rule` is broken");
    assert_ne!(refused.code, 0);
    dir.check("bo x/read /app").assert_exit(1);
    dir.write("policies/more.json", assign("bo", "Owner", "/app"));
    assert_eq!(daemon.reload(), 422);
    assert!(daemon.can_read("ana") && !daemon.can_read("bo"));
}

#[test]
fn a_malformed_profile_or_eligibility_is_only_a_warning() {
    let user = |fields: Value| with_fields(json!({"type": "User", "id": "ana"}), fields);
    let owner = eligible("ana", "Owner", PROD);
    let cases = [
        (user(json!({"mail": 7})), "bad-profile"),
        (user(json!({"userType": "Visitor"})), "bad-profile"),
        (user(json!({"alternativeNames": [{}]})), "bad-profile"),
        (with_fields(group("ops", &[]), json!({"owners": [{"name": "x"}]})), "bad-profile"),
        (eligible("ana", "Pwner", PROD), "bad-eligibility"),
        (eligible("ana", "Owner", "prod"), "bad-eligibility"),
        (with_fields(owner.clone(), json!({"status": "Revoked"})), "grants-nothing"),
    ];
    for (document, code) in cases {
        assert_eq!(TestDir::with_policy(document).diagnostic_codes(), [format!("warning {code}")]);
    }
    // An eligibility whose condition cannot be read is kept, so that it stays visible.
    let dir = guarded(with_condition("x", owner), no_deletes(json!({"withEligible": true})));
    assert_eq!(failure(&dir)["violations"][0]["eligible"], true);
}

#[test]
fn mail_and_owners_change_no_decision() {
    let dir = TestDir::with_policy(json!([
        {"type": "User", "id": "ana", "mail": "ana@example.com"},
        {"type": "Group", "id": "ops", "members": [], "owners": ["bo", {"id": "ana", "accountEnabled": false}]},
        assign("ana", "Reader", "/app"),
        assign("ops", "Reader", "/app"),
    ]));
    for (principal, exit_code) in [("ana", 0), ("ana@example.com", 1), ("bo", 1)] {
        dir.check(&format!("{principal} x/read /app")).assert_exit(exit_code);
    }
}

#[test]
fn a_guest_whom_only_an_eligibility_names_is_a_guest() {
    let named = json!({"principalName": "gus_a.org#EXT#@b.org"});
    let policy =
        json!([assign("gus", "Owner", PROD), with_fields(eligible("gus", "Reader", PROD), named)]);
    let failure = failure(&guarded(policy, no_deletes(json!({"userType": "Guest"}))));
    assert_eq!(failure["counterexamples"][0]["principal"], "gus");
}

#[test]
fn a_guardrail_that_may_miss_the_holder_of_a_role_is_warned_of() {
    let member = json!({"type": "User", "id": "ana", "userType": "Member"});
    let list = with_fields(group("list", &["olga"]), json!({"securityEnabled": false}));
    let top = format!("{MANAGEMENT_GROUP_PREFIX}/top");
    let eligible_group =
        with_fields(eligible("temps", "Reader", PROD), json!({"principalType": "Group"}));
    let cases = [
        (
            json!([list, group("all", &["list"])]),
            json!({"principals": ["all"]}),
            "members of `list`",
        ),
        (json!([]), json!({"scope": "/subscription/prod"}), "`/subscription/prod`, which appears"),
        (json!([list]), json!({"principals": ["list"]}), "`securityEnabled: false`"),
        (
            json!([]),
            json!({"scope": "/subscriptions/prdo"}),
            "`/subscriptions/prdo`, which appears",
        ),
        (json!([member]), json!({"userType": "Guest"}), "whether `olga` is a guest"),
        (
            json!([eligible("ben", "Undefined", PROD)]),
            json!({"excludePrincipals": ["olga"], "withEligible": true}),
            "cannot understand every eligibility",
        ),
        (
            json!([
                management_group("top", &["/subscriptions/test"]),
                management_group("other", &[PROD])
            ]),
            json!({"scope": top}),
            PROD,
        ),
        (
            json!([eligible_group, assign("temps", "Reader", PROD)]),
            json!({"principals": ["temps"], "withEligible": true}),
            "`temps`, and no file lists its members",
        ),
    ];
    for (documents, fields, expected) in cases {
        let policy = json!([&[assign("olga", "Owner", PROD)][..], as_array(&documents)].concat());
        let never = no_deletes(with_fields(fields, json!({"withAddedGroups": false})));
        assert_only_warning(&guarded(policy, never), expected);
    }
}
