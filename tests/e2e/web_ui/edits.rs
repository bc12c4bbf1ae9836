//! Tests adding and removing role assignments in the web UI.

use serde_json::json;

use super::{WebUi, attribute_values, strip_tags};
use crate::documents::{READER_ROLE_ID, assign, group, with_fields};
use crate::harness::{Response, TestDir};

/// Loads the preview at `link`, and returns the URL that its confirmation form posts to.
fn confirmation_link(ui: &WebUi, link: &str) -> String {
    attribute_values(&ui.get_html(link), "action").pop().unwrap()
}

#[track_caller]
fn redirect_location(response: &Response) -> String {
    assert_eq!(response.status, 303, "{}", strip_tags(&response.body));
    response.head.lines().find_map(|line| line.strip_prefix("location: ")).unwrap().into()
}

#[test]
fn a_form_that_was_changed_after_its_preview_gets_a_new_preview() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "--edit");
    let html = ui.get_html("add?principal=ana&role=Reader&scope=/app");
    let confirmation = attribute_values(&html, "formaction").pop().unwrap();
    assert_eq!(attribute_values(&html, "form"), ["assignment"]);
    let form = format!("principal=ana&role={READER_ROLE_ID}&scope=/app&until=&condition=");
    for (from, to, expected) in [
        ("until=", "until=2999-01-01", "until 2999-01-01"),
        ("condition=", "condition=Exists+@Request[a]", "only if Exists"),
        ("=ana", "=anna", "anna , will be assigned"),
    ] {
        let preview = redirect_location(&ui.submit_form(&confirmation, &form.replace(from, to)));
        ui.assert_contains(&preview, "nothing was written");
        ui.assert_contains(&preview, expected);
        assert!(!dir.path("policies/assignments.json").exists());
    }
    assert!(redirect_location(&ui.submit_form(&confirmation, &form)).contains("saved="));
    dir.check("ana a/read /app").assert_exit(0);
}

#[test]
fn a_double_click_saves_once_and_says_so() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "--edit");
    for (view, count) in [("add", 1), ("remove", 0)] {
        let confirmation =
            confirmation_link(&ui, &format!("{view}?principal=ana&role=Reader&scope=/app"));
        let click = || {
            assert!(
                redirect_location(&ui.request_link("POST", &confirmation, "")).contains("saved=")
            )
        };
        std::thread::scope(|scope| _ = [scope.spawn(click), scope.spawn(click)]);
        assert_eq!(dir.read("policies/assignments.json").matches("ana").count(), count);
    }
}

#[test]
fn preview_with_an_end_time_shows_other_access_and_detects_a_repeated_grant() {
    let dir =
        TestDir::with_policy(json!([group("staff", &["ana"]), assign("staff", "Owner", "/")]));
    let ui = WebUi::start(&dir, "--edit");
    let preview = redirect_location(&ui.request_link(
        "GET",
        "add?principal=ana&role=Owner&scope=/app&until=8h",
        "",
    ));
    ui.assert_contains(&preview, "he access is also given through Owner, assigned to staff");
    redirect_location(&ui.request_link("POST", &confirmation_link(&ui, &preview), ""));
    ui.assert_contains(&preview, "already granted");
}

#[test]
fn an_edit_writes_what_grant_and_revoke_write() {
    let policy = json!([group("staff", &["ana"]), assign("staff", "Reader", "/app")]);
    let cli_dir = TestDir::with_policy(&policy);
    let dir = TestDir::with_policy(&policy);
    let ui = WebUi::start(&dir, "--edit");

    let add = "add?principal=+guest@partner.example+&role=Owner&scope=/app&until=2999-01-01&condition=Exists+@Request[a]";
    ui.assert_contains(add, "Gained at /app Can change access Conditional");
    assert_eq!(ui.request_link("POST", &confirmation_link(&ui, add), "").status, 303);
    let flags =
        ["--until", "2999-01-01", "--condition", "Exists @Request[a]", "--policies", "policies"];
    cli_dir
        .run_args(&[&["grant", "guest@partner.example", "Owner", "/app"][..], &flags].concat(), "")
        .assert_exit(0);
    ui.assert_contains(add, "already granted");

    let remove = "remove?principal=staff&role=Reader&scope=/app";
    ui.assert_contains(remove, "Lost at /app policy.json:1 Who ana staff");
    assert_eq!(ui.request_link("POST", &confirmation_link(&ui, remove), "").status, 303);
    cli_dir.run("revoke staff Reader /app --policies policies").assert_exit(0);
    for file in ["policies/assignments.json", "policies/policy.json"] {
        assert_eq!(dir.read(file), cli_dir.read(file));
    }
}

#[test]
fn edit_without_a_matching_preview_is_not_written() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "--edit");
    let confirmation =
        confirmation_link(&ui, "add?principal=staff&role=Reader&scope=/app&until=2999-01-01");
    assert_eq!(
        ui.request_link("POST", &confirmation.replace(READER_ROLE_ID, "Owner"), "").status,
        409
    );
    assert_eq!(
        ui.request_link("POST", "add?principal=staff&role=Reader&scope=/app", "").status,
        409
    );
    dir.write("policies/groups.json", group("staff", &["eve"]));
    let refusal = ui.request_link("POST", &confirmation, "");
    assert!(strip_tags(&refusal.body).contains("changed since the preview"));
    assert!(!dir.path("policies/assignments.json").exists());
}

#[test]
fn nothing_is_written_outside_the_directory() {
    let dir = TestDir::with_policy("[]");
    dir.write("outside.json", "[]");
    let ui = WebUi::start(&dir, "--edit");
    let add = "add?principal=ana&role=Reader&scope=/app";
    let confirmation = confirmation_link(&ui, add);
    std::os::unix::fs::symlink("../outside.json", dir.path("policies/assignments.json")).unwrap();
    ui.assert_contains(add, "points outside the policy directory");
    assert_eq!(ui.request_link("POST", &confirmation, "").status, 409);
    std::fs::remove_file(dir.path("policies/assignments.json")).unwrap();
    assert_eq!(
        ui.request_link("POST", &format!("{confirmation}&file=../outside.json"), "").status,
        303
    );
    assert_eq!(dir.read("outside.json"), "[]");
}

#[test]
fn preview_identifies_the_principal_and_counts_the_assignments_removed() {
    let expired =
        with_fields(assign("u1", "Reader", "/app"), json!({"endDateTime": "2001-01-01T00:00:00Z"}));
    let dir = TestDir::with_policy(
        json!([{"type": "User", "id": "u1", "displayName": "Sam"}, assign("u1", "Reader", "/app"), expired]),
    );
    let ui = WebUi::start(&dir, "--edit");
    ui.assert_contains(
        "add?principal=Sam&role=Owner&scope=/app",
        "Did you mean: Sam (u1) A new principal, Sam , will be assigned",
    );
    ui.assert_contains("add?principal=u1&role=Owner&scope=/app", "Sam (u1) will be assigned");
    ui.assert_contains("remove?principal=u1&role=Reader&scope=/app", "All 2 assignments");
}

#[test]
fn an_edit_of_an_imported_file_says_that_the_source_is_unchanged() {
    let dir = TestDir::with_policy("[]");
    dir.write("policies/azure/.rbacd-import", "{}");
    let expired = with_fields(
        assign("ben", "Reader", "/app"),
        json!({"endDateTime": "2001-01-01T00:00:00Z"}),
    );
    dir.write("policies/azure/a.json", json!([assign("ana", "Reader", "/app"), expired]));
    let note = "this changes nothing in Azure";
    WebUi::start(&dir, "--edit")
        .assert_contains("remove?principal=ana&role=Reader&scope=/app", note);
    for command in
        ["revoke ana Reader /app", "revoke --lapsed", "grant cy Reader /app --file azure/a.json"]
    {
        dir.run(&format!("{command} --policies policies")).assert_exit(0).assert_contains(note);
    }
}

#[test]
fn preview_says_what_is_wrong_with_the_form() {
    let dir = TestDir::with_policy(assign("ben", "Reader", "/app"));
    let ui = WebUi::start(&dir, "--edit");
    ui.assert_contains("add?principal=ana&role=&scope=/app", "choose a role too");
    let add = "add?principal=ana&role=Reader&scope=/app";
    ui.assert_contains(&format!("{add}&until=2001-01-01"), "has already passed");
    ui.assert_contains(&format!("{add}/"), "Gained at /app");
    let html = ui.get_html(&format!("{add}&condition=@Resource[a]+Equalz+1"));
    assert!(html.contains("<mark>Equalz</mark>") && !html.contains("assignments.json"), "{html}");
}

#[test]
fn after_a_save_the_page_waits_for_the_daemon_to_load_it() {
    let dir = TestDir::with_policy("[]");
    let _daemon = dir.serve("");
    let ui = WebUi::start(&dir, "--edit --socket socket");
    let confirmation = confirmation_link(&ui, "add?principal=ana&role=Reader&scope=/app");
    let saved =
        strip_tags(&ui.get_html(&redirect_location(&ui.request_link("POST", &confirmation, ""))));
    assert!(saved.contains("Saved.") && !saved.contains("may differ"), "{saved}");
}

#[test]
fn preview_times_out_when_the_directory_is_locked() {
    let dir = TestDir::with_policy("[]");
    let ui = WebUi::start(&dir, "--edit");
    let policy_dir = std::fs::File::open(dir.path("policies")).unwrap();
    policy_dir.lock().unwrap();
    ui.assert_contains("add?principal=ana&role=Reader&scope=/app", "locked for 2s; try again");
}
