//! Tests that Review, indirect access, Guardrails and Changes agree with the commands.

use serde_json::{Value, json};

use super::{WebUi, link_named, section, strip_tags};
use crate::documents::*;
use crate::harness::{TestDir, as_array, wait_for, wait_until};

const SHOP: &str = "/subscriptions/shop";

fn tenant() -> TestDir {
    TestDir::with_policy(json!([
        {"type": "User", "id": "gil", "displayName": "=Gil", "userType": "Guest"},
        with_fields(group("admins", &["gil", "ana"]), json!({"owners": ["olga"]})),
        assign("admins", "Owner", SHOP),
        assign("ana", "Reader", SHOP),
        assign("uma", "User Access Administrator", SHOP),
        assign("ben", "Reader", "/app"),
    ]))
}

/// Joins the chunks of a body that was sent with `Transfer-Encoding: chunked`.
fn join_chunks(mut body: &str) -> String {
    let mut joined = String::new();
    while let Some((size, rest)) = body.split_once("\r\n") {
        let (chunk, rest) = rest.split_at(usize::from_str_radix(size, 16).unwrap());
        joined += chunk;
        body = &rest[2..];
    }
    joined
}

#[test]
fn review_lists_the_worst_first_and_downloads_what_report_prints() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "");
    let html = ui.get_html("review");
    let first_row = strip_tags(section(&html, "findings").split("<tr>").nth(2).unwrap());
    assert!(first_row.starts_with("=Gil Guest in admins Owner shop"), "{first_row}");
    for (query, flags) in [
        ("", ""),
        ("flag=guest&flag=privileged", "--flag guest --flag privileged"),
        ("scope=/app", "--scope /app"),
    ] {
        let download = link_named(&ui.get_html(&format!("review?{query}")), "Download");
        let expected = dir
            .run(format!("report --csv --policies policies {flags}").trim())
            .assert_exit(0)
            .stdout;
        assert_eq!(join_chunks(&ui.request_link("GET", &download, "").body), expected, "{query}");
    }
    ui.assert_contains("report.csv?flag=gust", "there is no flag gust");
    ui.assert_contains("review?flag=unused", "--log");

    dir.write("policies/more.json", assign("gil", "Reader", "/app"));
    ui.assert_contains("review?scope=/app", "=Gil Guest Reader /app");
    dir.write("policies/more.json", "[");
    ui.assert_contains("report.csv", "There is no CSV until");
}

#[test]
fn review_shows_unused_access_from_a_log() {
    let dir = TestDir::with_policy(readers(&["ana", "ben"]));
    let daemon = dir.serve("--decision-log log.jsonl --log-queries");
    assert!(daemon.can_read("ana"));
    daemon.stop();
    let ui = WebUi::start(&dir, "--log log.jsonl");
    let unused = strip_tags(section(&ui.get_html("review"), "unused"));
    assert!(unused.contains("ben Reader /app policy.json:1 remove"), "{unused}");
    let expected = dir.run("report --csv --policies policies --log log.jsonl").stdout;
    assert_eq!(join_chunks(&ui.request_link("GET", "report.csv", "").body), expected);

    let keeping = WebUi::start(&dir, "--log log.jsonl --keep ben");
    assert!(!section(&keeping.get_html("review"), "unused").contains("principal=ben"));
    dir.write("empty.jsonl", "");
    let failing = WebUi::start(&dir, "--log empty.jsonl");
    for link in ["review", "report.csv"] {
        failing.assert_contains(link, "is empty");
    }
    dir.write("empty.jsonl", dir.read("log.jsonl"));
    wait_until("the log to be read again", || failing.get_html("review").contains("Download"));
}

#[test]
fn no_review_is_older_than_the_latest_reading_of_the_log() {
    let dir = TestDir::with_policy(readers(&["ana", "ben"]));
    let log_a_read_by = |principal| {
        let daemon = dir.serve("--decision-log log.jsonl --log-queries");
        assert!(daemon.can_read(principal));
        daemon.stop();
    };
    log_a_read_by("ana");
    let ui = WebUi::start(&dir, "--log log.jsonl");
    let is_ben_unused = |link| section(&ui.get_html(link), "unused").contains("principal=ben");
    assert!(is_ben_unused("review"));
    log_a_read_by("ben");
    assert!(!is_ben_unused("review?scope=/app"));
    assert!(!is_ben_unused("review"));
}

#[test]
fn a_typed_attribute_is_never_merged_with_that_of_an_example() {
    let condition = "@Resource[tier] ForAnyOfAnyValues:StringEquals {'gold'}";
    let dir = TestDir::with_policy(with_condition(condition, assign("ana", "Reader", "/app")));
    dir.write("old/policy.json", "[]");
    let ui = WebUi::start(&dir, "--against old");
    let example = link_named(&ui.get_html("changes"), "after");
    ui.assert_contains(&example, "Sent: resource.tier = &quot;gold&quot;");
    assert!(!ui.get_html(&example).contains("name=\"@"));
    for typed in ["@Resource[tier]=silver", "attribute=resource.TIER=silver"] {
        let text = strip_tags(&ui.get_html(&format!("{example}&{typed}")));
        assert!(text.contains("is in two fields") && !text.contains("Allowed"), "{text}");
    }
}

#[test]
fn an_example_for_a_unix_account_is_checked_as_one() {
    let rules = json!([
        assign("unix-group:staff", "Reader", "/app"),
        deny("unix-user:bob", "*/read", "/app")
    ]);
    let dir = TestDir::with_policy(rules.clone());
    dir.write("old/policy.json", rules);
    dir.write("policies/user.json", json!({"type": "User", "id": "unix-user:1234"}));
    let ui = WebUi::start(&dir, "--against old");
    let changes = ui.get_html("changes");
    ui.assert_contains(&link_named(&changes, "before"), "Refused: a deny assignment applies");
    ui.assert_contains(&link_named(&changes, "after"), "Allowed");
}

#[test]
fn an_example_at_another_time_says_so_throughout() {
    let ended = json!({"endDateTime": "2020-01-01T00:00:00Z"});
    let dir = TestDir::with_policy(with_fields(assign("ana", "Owner", "/app"), ended));
    dir.write("old/policy.json", "[]");
    let ui = WebUi::start(&dir, "--against old");
    let example = link_named(&ui.get_html("changes"), "after");
    ui.assert_contains(&example, "the answers below are as at 2019-");
    assert!(!ui.get_html(&example).contains("Not active now"));
    ui.assert_contains(&format!("{example}&list=below"), "As of 2019-");
}

#[test]
fn subscriptions_and_owners_that_share_a_name_are_told_apart() {
    let named = |id| json!({"id": format!("/subscriptions/{id}"), "displayName": "Shop"});
    let user = |id| json!({"type": "User", "id": id, "displayName": "Kim"});
    let dir = TestDir::with_policy(json!([
        {"id": format!("{MANAGEMENT_GROUP_PREFIX}/m"), "children": [named("a"), named("b")]},
        user("u1"),
        user("u2"),
        assign("u1", "Owner", "/subscriptions/a"),
        assign("u2", "Owner", "/subscriptions/b"),
    ]));
    let ui = WebUi::start(&dir, "--edit");
    ui.assert_contains("review", "Shop (a) 1 Kim (u1) 0 Shop (b) 1 Kim (u2)");
    ui.assert_contains(
        "remove?principal=u1&role=Owner&scope=/subscriptions/a",
        "Owner at Shop (a) /subscriptions/a",
    );
}

#[test]
fn indirect_access_draws_each_path_that_who_can_finds() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "");
    let direct = ui.get_html(&format!("check?action=a/write&scope={SHOP}"));
    let html = ui.get_html(&link_named(&direct, "Indirect access"));
    let found =
        dir.run(&format!("who-can a/write {SHOP} --indirect --json --policies policies")).json();
    let indirect =
        Vec::from_iter(as_array(&found["principals"]).iter().filter(|one| one["indirect"] == true));
    assert_eq!((html.matches("<figure").count(), indirect.len()), (2, 2));
    let text = strip_tags(section(&html, "who"));
    assert!(
        text.contains("olga can Join admins to do Action a/write")
            && text.contains("uma can Assign"),
        "{text}"
    );
}

#[test]
fn a_broken_guardrail_opens_its_counterexample_and_a_preview_names_it() {
    let dir = tenant();
    let never =
        |name, scope| json!({"name": name, "never": {"scope": scope, "actions": ["*/delete"]}});
    dir.write(
        "policies/a.test.json",
        json!([never("Keep the app", "/app"), never("Keep the archive", "/archive")]),
    );
    let ui = WebUi::start(&dir, "--edit");
    ui.assert_contains("guardrails", "2 of 2 kept");
    ui.assert_contains(
        "add?principal=ana&role=Owner&scope=/app/x",
        "would break 1 guardrail: Keep the app",
    );

    dir.write(
        "policies/more.json",
        with_condition("@Resource[amount] NumericEquals 7", assign("eve", "Owner", "/archive/old")),
    );
    let html = ui.get_html(&link_named(&ui.get_html(""), "See the broken guardrails"));
    assert!(strip_tags(&html).contains("1 of 2 kept Broken Keep the archive"));
    let check = link_named(&html, "Open in Check access");
    ui.assert_contains(&check, "Allowed eve can do");
    ui.assert_contains(&check, "This page shows the rejected files");
    ui.assert_contains(&check.replace("&policy=failing", ""), "Refused");
    dir.write("policies/typo.json", "[");
    ui.assert_contains("guardrails", "cannot be proved until");
}

#[test]
fn a_counterexample_that_needs_an_activation_says_so() {
    let dir = TestDir::with_policy(eligible("eve", "Owner", "/app"));
    let never = json!({"scope": "/app", "actions": ["*/delete"], "withEligible": true});
    dir.write("policies/a.test.json", json!({"name": "Keep", "never": never}));
    let ui = WebUi::start(&dir, "");
    let check = link_named(&ui.get_html("guardrails"), "Open in Check access");
    ui.assert_contains(&check, "allowed only once an eligibility is activated");
}

#[test]
fn changes_shows_conditions_and_end_dates_with_a_request_that_differs() {
    let limited = |amount| {
        with_condition(
            &format!("@Resource[amount] NumericLessThan {amount}"),
            assign("ben", "Reader", "/app"),
        )
    };
    let dir = TestDir::with_policy(limited(500));
    dir.write("old/policy.json", limited(100));
    let ui = WebUi::start(&dir, "--against old");
    let html = ui.get_html("changes");
    assert!(
        strip_tags(&html).contains(
            "Was if @Resource[amount] NumericLessThan 100 Now if @Resource[amount] NumericLessThan 500"
        ),
        "{}",
        strip_tags(&html)
    );
    ui.assert_contains(&link_named(&html, "before"), "Refused: a condition is not met");
    ui.assert_contains(&link_named(&html, "before"), "This page shows the older policy");
    ui.assert_contains(&link_named(&html, "after"), "Allowed");

    dir.write(
        "policies/more.json",
        with_fields(assign("ana", "Owner", "/app"), json!({"endDateTime": "2999-01-01T00:00:00Z"})),
    );
    ui.assert_contains("changes", "2999-01-01");
    dir.write("policies/more.json", "[");
    ui.assert_contains("changes", "cannot be shown until the errors above are fixed");
    dir.write("old/policy.json", "[");
    assert_eq!(ui.request_link("GET", &link_named(&html, "before"), "").status, 404);
}

#[test]
fn changes_says_when_the_branch_has_moved() {
    if skip_without(&["git"]) {
        return;
    }
    let dir = TestDir::with_policy(Value::Array(Vec::new()));
    git(&dir, "init -q");
    commit_all(&dir, ".");
    let ui = WebUi::start(&dir, "--against main:policies");
    assert!(!ui.get_html("changes").contains("has moved"));
    commit_all(&dir, ".");
    ui.assert_contains("changes", "main has moved since it was read");

    let ui = WebUi::start(&dir, "--policies main:policies");
    commit_all(&dir, ".");
    ui.assert_contains("report.csv", "There is no CSV until");
}

#[test]
fn a_cached_list_ends_with_its_assignment_and_another_time_is_announced() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "");
    dir.run("grant temp Owner /app --until 3s --policies policies").assert_exit(0);
    let check = "check?principal=temp&action=a/write&scope=/app&list=below";
    let ended = wait_for("the assignment to end", || {
        Some(ui.get_html(check)).filter(|html| html.contains("<h2>Refused"))
    });
    assert!(section(&ended, "who").contains("Nobody can"));

    let earlier = WebUi::start(&dir, "--at 2001-01-01");
    earlier.assert_contains(check, "as at 2001-01-01 00:00 UTC, and not as it is now");
}
