//! Tests the content of the web UI's views.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::{WebUi, attribute_values, link_named, query_string, section, strip_tags};
use crate::documents::{
    EVERYONE, MANAGEMENT_GROUP_PREFIX, READER_ROLE_ID, assign, deny, group, readers, role,
    with_fields,
};
use crate::harness::{TestDir, field_values, wait_until};
use crate::model::random_policy::model;
use crate::model::{ACTIONS, ConditionMode, USERS, scopes, seeded_config};

/// Returns the id of the principal in the first link of each table row.
fn principals_in(table: &str) -> BTreeSet<String> {
    let first_link = |row: &str| attribute_values(row, "href").swap_remove(0);
    let id = |link: String| {
        let fields: Vec<(String, String)> =
            serde_urlencoded::from_str(link.split_once('?').unwrap().1).unwrap();
        fields[0].1.clone()
    };
    table.split("<tr><td").skip(1).map(first_link).map(id).collect()
}

#[test]
fn check_view_agrees_with_the_check_and_who_can_commands() {
    let exit_codes = std::cell::RefCell::new(BTreeSet::new());
    proptest!(seeded_config(8), |(model in model(ConditionMode::With))| {
        let dir = TestDir::empty();
        model.write(&dir, "policies");
        let ui = WebUi::start(&dir, "");
        for (position, scope) in scopes().iter().enumerate() {
            let action = ACTIONS[position % ACTIONS.len()];
            let principal = USERS[position % USERS.len()];
            let html = ui.get_html(&format!("check?{}", query_string(&[("principal", principal), ("action", action), ("scope", scope)])));
            let check = dir.run_args(&["check", principal, action, scope, "--policies", "policies"], "");
            let outcome = ["<h2>Allowed", "<h2>Refused", "role=\"alert\""][check.code as usize];
            prop_assert!(html.contains(outcome), "{} {}", check.stdout, strip_tags(&html));
            exit_codes.borrow_mut().insert(check.code);
            if check.code < 2 {
                let listed = dir.run_args(&["who-can", action, scope, "--policies", "policies", "--json"], "").json();
                let expected = field_values(&listed["principals"], "id").into_iter().map(String::from).collect();
                prop_assert_eq!(principals_in(section(&html, "who")), expected);
            }
        }
    });
    assert!(exit_codes.borrow().is_superset(&[0, 1].into()));
}

#[test]
fn scope_view_lists_direct_inherited_and_descendant_rules_with_display_names() {
    let id = "0a1b2c3d-0000-4000-8000-00000000000f";
    let subscription = format!("/subscriptions/{id}");
    let top = format!("{MANAGEMENT_GROUP_PREFIX}/top");
    let deny = |name, scope: &str, is_exact| json!({"denyAssignmentName": name, "scope": scope, "principals": ["ana"], "actions": ["*/delete"], "doNotApplyToChildScopes": is_exact});
    let restrictions = json!({"endDateTime": "2020-01-01T00:00:00Z", "condition": format!("@Request[r] GuidEquals '{READER_ROLE_ID}'")});
    let dir = TestDir::with_policy(json!([
        {"id": top, "displayName": "Company", "children": [{"id": subscription, "displayName": "Shop"}]},
        {"type": "User", "id": id, "userPrincipalName": "ben@example.com"},
        with_fields(assign(id, "Owner", &subscription), restrictions),
        assign("ana", "Reader", &top),
        assign("cy", "Reader", &format!("{subscription}/resourceGroups/web")),
        assign("dee", "Reader", "/subscriptions/other"),
        deny("Inherited", &top, false),
        deny("Alone", &top, true),
    ]));
    let ui = WebUi::start(&dir, "");
    let html = ui.get_html(&format!("scopes?scope={}", subscription.to_uppercase()));
    let text = |id| strip_tags(section(&html, id));
    assert!(
        text("here").contains("ben@example.com Owner Not active now Until 2020-01-01 00:00 UTC"),
        "{}",
        text("here")
    );
    assert!(text("here").contains(&format!("GuidEquals '{READER_ROLE_ID} ( Reader ) '")));
    assert!(text("inherited").ends_with("ana Reader Company (management group) policy.json:1"));
    assert!(text("lower").ends_with("cy Reader Shop › web policy.json:1"));
    assert!(text("denies").contains("Inherited") && !text("denies").contains("Alone"));
    assert!(!html.contains("dee"));
    ui.assert_contains("scopes?find=SHO", "Shop Subscription 1");
}

#[test]
fn paginated_lists_show_every_entry_once() {
    let names: Vec<_> = (0..120).map(|number| format!("u{number}")).collect();
    let dir = TestDir::with_policy(Value::from_iter(
        names.iter().map(|name| assign(name, "Reader", "/app")),
    ));
    let ui = WebUi::start(&dir, "");
    for (first_page, id) in [
        ("scopes?scope=/app", "here"),
        ("check?action=a/read&scope=/app", "who"),
        ("roles?role=Reader", "holders"),
    ] {
        let mut seen = Vec::new();
        let mut next = Some(first_page.to_owned());
        while let Some(link) = next {
            let html = ui.get_html(&link);
            let list = section(&html, id);
            seen.extend(principals_in(list));
            next = attribute_values(list, "href").pop().filter(|_| list.contains("rel=\"next\""));
        }
        assert_eq!(seen.len(), names.len());
        assert_eq!(BTreeSet::from_iter(&seen), BTreeSet::from_iter(&names));
    }
    ui.assert_contains("scopes?scope=/app&here=99999999999", "101–120 of 120");
}

#[test]
fn ui_reloads_the_directory_and_keeps_the_last_good_policy_on_errors() {
    let dir = TestDir::with_policy("[");
    let ui = WebUi::start(&dir, "");
    ui.assert_contains("", "No valid policy yet");
    for name in ["ana", "ben"] {
        dir.write("policies/policy.json", assign(name, "Reader", "/"));
        ui.assert_contains("", &format!("{name} Reader"));
    }
    dir.write("policies/policy.json", assign("cy", "Raeder", "/"));
    for expected in
        ["Stale", "The policy directory has errors, and is rejected", "Raeder", "ben Reader"]
    {
        ui.assert_contains("", expected);
    }
    dir.write("policies/policy.json", assign("ben", "Reader", "/"));
    assert!(!ui.get_html("").contains("rejected"));
    dir.run("ui --policies absent")
        .assert_exit(2)
        .assert_contains("cannot read the policy directory absent");
}

#[test]
fn ui_shows_daemon_history_and_whether_this_revision_is_live() {
    let dir = TestDir::with_policy("[]");
    dir.write("old/policy.json", "[]");
    let daemon = dir.serve("--no-watch");
    let ui = WebUi::start(&dir, "--socket socket --against old");
    ui.assert_contains("changes", "Nobody gains or loses anything");
    ui.assert_contains("", "Live");
    dir.write(
        "policies/policy.json",
        json!([group("staff", &["ana"]), assign("staff", "Owner", "/app")]),
    );
    ui.assert_contains("changes", "Gained at /app Can change access policy.json:1 Who ana staff");
    let other = WebUi::start(&dir, "--socket socket --policies old");
    daemon.reload();
    other.assert_contains("", "Not live");
    wait_until("the change to appear in the history", || {
        strip_tags(&ui.get_html("history")).contains("Added Owner staff /app")
    });
    ui.assert_contains("history?since=2999-01-01", "No changes match this scope and period");
    daemon.stop();
    ui.assert_contains("history", "No answer");
}

/// Crawls the web UI by following its links.
#[test]
fn markup_and_control_characters_are_escaped_on_every_page() {
    let markup = "<x-y z='1'>\"&lt;";
    let name = format!("{markup}\u{202e}\u{1b}[2J\n");
    let scope = format!("/{markup}\u{202e}");
    let condition = "@Request[a] StringEquals '<x-y>\u{202e}'";
    let dir = TestDir::with_policy("[]");
    dir.write("old/policy.json", "[]");
    let daemon = dir.serve("");
    dir.write(&format!("policies/{name}.json"), json!([
        {"roleName": markup, "description": name, "assignableScopes": [scope], "actions": [markup]},
        {"type": "Group", "id": markup, "displayName": name, "members": ["ana"]},
        {"id": format!("{MANAGEMENT_GROUP_PREFIX}/m"), "displayName": name, "children": ["/subscriptions/s"]},
        with_fields(assign(markup, markup, &scope), json!({"condition": condition})),
        {"denyAssignmentName": markup, "scope": scope, "principals": [markup], "actions": ["*/delete"], "condition": condition},
    ]));
    assert_eq!(daemon.reload(), 200);
    let ui = WebUi::start(&dir, "--edit --socket socket --against old");
    let check_query = query_string(&[
        ("principal", "ana"),
        ("action", markup),
        ("scope", &scope),
        ("attribute", &format!("request.a={name}")),
    ]);
    let mut pending = vec![
        String::new(),
        format!("check?{check_query}"),
        format!("scopes?{}", query_string(&[("find", &name)])),
    ];
    let mut seen = BTreeSet::new();
    while let Some(link) = pending.pop() {
        let html = ui.get_html(&link);
        assert!(!html.contains("<x-y") && !html.contains("z='1'>"), "{link}");
        assert!(
            !html.contains(|character: char| character.is_control() || character == '\u{202e}'),
            "{link}"
        );
        // Links to the bundled roles are skipped, because they would only slow the crawl down.
        let should_follow = |link: &String| {
            !link.contains("Microsoft") && (!link.starts_with("roles?") || html.len() < 9000)
        };
        pending.extend(
            attribute_values(&html, "href")
                .into_iter()
                .filter(should_follow)
                .filter(|link| !link.contains('.') && seen.insert(link.clone())),
        );
    }
    for view in [
        "scopes?",
        "principals?",
        "roles?",
        "actions",
        "review",
        "guardrails",
        "history",
        "changes",
        "add?",
        "remove?",
    ] {
        assert!(seen.iter().any(|link| link.starts_with(view)), "{view}");
    }
}

#[test]
fn role_or_display_name_cannot_impersonate_another() {
    let role = |id, name| json!({"id": format!("/x/roleDefinitions/{id}"), "roleName": name, "assignableScopes": ["/app"], "actions": ["a/read"]});
    let dir = TestDir::with_policy(json!([
        role("one", "Team/two"),
        role("two", "Other"),
        {"type": "User", "id": "real", "userPrincipalName": "ana@example.com"},
        {"type": "User", "id": "false", "displayName": "ana@example.com"},
        {"principalId": "false", "roleDefinitionId": "one", "scope": "/app"},
    ]));
    let ui = WebUi::start(&dir, "");
    let html = ui.get_html("check?principal=false&action=a/read&scope=/app");
    let mut role_links = attribute_values(&html, "href");
    role_links.retain(|link| link.starts_with("roles?role="));
    assert_eq!(role_links, ["roles?role=one"; 2]);
    assert!(strip_tags(section(&html, "who")).contains("ana@example.com (false)"));
}

#[test]
fn page_size_stays_bounded_for_very_long_lists() {
    let names: Vec<_> = (0..2000).map(|number| format!("g{number}")).collect();
    let mut documents: Vec<_> = names.windows(2).map(|pair| group(&pair[1], &[&pair[0]])).collect();
    documents.push(assign("g1999", "Reader", "/"));
    documents.push(json!({"scope": "/", "principals": names, "actions": ["*/delete"]}));
    let ui = WebUi::start(&TestDir::with_policy(Value::from(documents)), "");
    for link in ["", "principals?principal=g0", "check?principal=g0&action=a/read&scope=/"] {
        assert!(ui.get_html(link).len() < 300_000, "{link}");
    }
    ui.assert_contains("principals?principal=g0", "g1 in g2 in g3 in 1993 more groups in g1997");
}

#[test]
fn unknown_principal_shows_denies_for_everyone() {
    let dir = TestDir::with_policy(
        json!({"denyAssignmentName": "Keep", "scope": "/b", "principals": [EVERYONE], "actions": ["*"]}),
    );
    let ui = WebUi::start(&dir, "");
    ui.assert_contains("principals?principal=stranger", "Keep");
}

#[test]
fn unread_file_in_the_policy_directory_is_reported() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "");
    dir.write("policies/denies.yaml", "scope: /b\nprincipals: [ana]\nactions: ['*']\n");
    ui.assert_contains("", "denies.yaml");
}

#[test]
fn changes_view_lists_a_reassigned_alias_rather_than_its_principal() {
    let user = |id: &str, aliases: &[&str]| json!({"type": "User", "id": id, "aliases": aliases});
    let owner = assign("dara", "Owner", "/app");
    let dir = TestDir::with_policy(json!([
        user("dara", &["new@x.org"]),
        user("chen", &["old@x.org"]),
        owner
    ]));
    dir.write("old/policy.json", json!([user("dara", &["old@x.org"]), user("chen", &[]), owner]));
    let ui = WebUi::start(&dir, "--against old");
    ui.assert_contains("changes", "Who new@x.org (now a name of dara ) Actions");
    ui.assert_contains("changes", "Who old@x.org (now a name of chen ) Actions");
}

#[test]
fn history_is_newest_first_and_shows_an_edited_deny_as_one_change() {
    let named =
        |action| with_fields(deny("ana", action, "/app"), json!({"denyAssignmentName": "Keep"}));
    let dir = TestDir::with_policy(named("a/delete"));
    let daemon = dir.serve("--no-watch");
    dir.write(
        "policies/many.json",
        Value::from_iter((0..60).map(|number| assign(&format!("u{number}"), "Reader", "/"))),
    );
    assert_eq!(daemon.reload(), 200);
    dir.write("policies/policy.json", named("*/delete"));
    assert_eq!(daemon.reload(), 200);
    let ui = WebUi::start(&dir, "--socket socket");
    let html = ui.get_html("history");
    let rows = Vec::from_iter(html.split("<tr>").skip(2).map(strip_tags));
    assert!(
        rows[0].contains("Changed") && rows[0].contains("Keep") && rows[0].contains("Not known"),
        "{rows:?}"
    );
    assert!(rows[1].contains("Added Reader"), "{rows:?}");
    assert_eq!(rows.len(), 61, "a page ends between two revisions");
    let older = ui.get_html(&link_named(&html, "Older"));
    assert_eq!(strip_tags(&(html + &older)).matches("Added Reader").count(), 60);

    assert!(!older.contains("fill several pages"));
    let many = (0..400).map(|number| assign(&format!("v{number}"), "Reader", "/"));
    dir.write("policies/more.json", Value::from_iter(many));
    assert_eq!(daemon.reload(), 200);
    let second_page = link_named(&ui.get_html("history"), "Older");
    for link in ["history", &second_page] {
        ui.assert_contains(link, "fill several pages");
    }
    dir.write("policies/policy.json", named("a/delete"));
    assert_eq!(daemon.reload(), 200);

    // The daemon has the log even if this copy of the directory is rejected.
    dir.write("broken/policy.json", "[");
    WebUi::start(&dir, "--socket socket --policies broken").assert_contains("history", "Keep");
    daemon.signal(Signal::SIGSTOP);
    ui.assert_contains("history", "did not answer within a second");
    daemon.signal(Signal::SIGCONT);
    daemon.stop();
    ui.assert_contains("history", "no daemon is running at");
}

#[test]
fn every_page_says_when_the_daemon_refuses_requests_or_has_problems() {
    let dir = TestDir::with_policy(readers(&["ana"]));
    let daemon = dir.serve("--max-stale 0 --no-watch");
    dir.write("copy/policy.json", readers(&["ana"]));
    let ui = WebUi::start(&dir, "--socket socket --policies copy");
    assert!(!ui.get_html("").contains("The daemon re"));
    dir.write("policies/typo.json", "[");
    assert_eq!(daemon.reload(), 422);
    ui.assert_contains("check", "Unavailable");
    ui.assert_contains("check", "The daemon refuses every request");
    assert!(dir.run("status --socket socket").stdout.contains("refused with HTTP status 503"));
    daemon.stop();

    std::fs::remove_file(dir.path("policies/typo.json")).unwrap();
    let _daemon = dir.serve("--max-sync-age 1s");
    wait_until("the sync to be too old", || {
        strip_tags(&ui.get_html("history")).contains("so requests get HTTP status 503")
    });
    ui.assert_contains("history", "Unavailable");
}

#[test]
fn history_shows_the_names_that_were_recorded() {
    let clerk = |name| with_fields(role(name, &["a/read"]), json!({"name": "r1"}));
    let user = |id, name| json!({"type": "User", "id": id, "userPrincipalName": name});
    let dir = TestDir::with_policy(json!([clerk("Clerk"), user("u1", "lee@x.org")]));
    let daemon = dir.serve("");
    let name = json!({"denyAssignmentName": "Keep"});
    dir.write("policies/deny.json", with_fields(deny("u1", "a/write", "/app"), name));
    for name in ["kim@x.org", "u1"] {
        dir.run(&format!("grant {name} Clerk /app --policies policies")).assert_exit(0);
        assert_eq!(daemon.reload(), 200);
    }
    dir.write("policies/assignments.json", "[]");
    let later = json!([
        clerk("Boss"),
        user("u1", "left@x.org"),
        user("u2", "kim@x.org"),
        user("u3", "lee@x.org")
    ]);
    dir.write("policies/policy.json", later);
    let ui = WebUi::start(&dir, "--socket socket");
    ui.assert_contains("history", "Added Clerk kim@x.org (now a name of kim@x.org (u2) )");
    ui.assert_contains("history", "Added Clerk lee@x.org (u1)");
    ui.assert_contains("history", "Keep actions a/write lee@x.org (u1)");
}
