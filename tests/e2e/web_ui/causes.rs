//! Tests that the web UI shows the cause of a decision, and all that the commands show.

use serde_json::json;

use super::{WebUi, attribute_values, link_named, query_string, section, strip_tags};
use crate::documents::*;
use crate::harness::TestDir;

#[test]
fn each_kind_of_refusal_has_its_own_headline() {
    let dir = TestDir::with_policy(json!([
        with_fields(assign("lapsed", "Owner", "/app"), json!({"endDateTime": "2001-01-01T00:00:00Z"})),
        with_condition("Exists @Request[a]", assign("limited", "Owner", "/app")),
        assign("contributor", "Contributor", "/app"),
        assign("reader", "Reader", "/app"),
        {"type": "User", "id": "left", "accountEnabled": false},
        assign("left", "Owner", "/app"),
    ]));
    let ui = WebUi::start(&dir, "");
    let link = |principal| {
        format!("check?principal={principal}&action=Microsoft.Authorization/locks/write&scope=/app")
    };
    for (principal, expected) in [
        ("lapsed", "Refused: the assignment has ended"),
        ("limited", "Refused: a condition is not met"),
        ("contributor", "Refused: the role excludes this action"),
        ("reader", "Refused: no role grants it"),
        ("left", "User The rule stops applying here: left"),
    ] {
        ui.assert_contains(&link(principal), expected);
    }
}

#[test]
fn an_attribute_is_read_however_it_is_typed() {
    let tag = "@Resource[tags:Project<$key_case_sensitive$>]";
    let keys = "@Resource[tags&$keys$&]";
    let dir = TestDir::with_policy(json!([
        with_condition(&format!("{tag} StringEquals 'x'"), assign("ana", "Reader", "/tag")),
        with_condition(&format!("{keys} ForAnyOfAnyValues:StringEquals {{'Project'}}"), assign("ana", "Reader", "/keys")),
        with_condition("@Principal[desk] StringEquals 'Oslo'", assign("ana", "Reader", "/desk")),
        with_condition("@Request[RoleDefinitionId] GuidEquals 'acdd72a7-3385-48ef-bd42-f606fba81ae7'", assign("ana", "Reader", "/role")),
        {"type": "User", "id": "ana", "attributes": {"team": "web"}},
    ]));
    let ui = WebUi::start(&dir, "");
    let link = |scope: &str, name: &str, value: &str| {
        format!(
            "check?{}",
            query_string(&[
                ("principal", "ana"),
                ("action", "a/read"),
                ("scope", scope),
                (name, value)
            ])
        )
    };
    let names = attribute_values(&ui.get_html(&link("/tag", "sub", "")), "name");
    let field = names
        .iter()
        .find(|name| name.starts_with('@'))
        .unwrap()
        .replace("&lt;", "<")
        .replace("&gt;", ">");
    for (scope, name, value, expected) in [
        ("/tag", &*field, "x", "Allowed"),
        ("/tag", "attribute", &format!("{tag} = x"), "Allowed"),
        ("/tag", "attribute", "resource.tags:Project = x", "Allowed"),
        ("/tag", "attribute", "resource.tags:Project=y", "Refused"),
        ("/keys", keys, "Project", "Allowed"),
        ("/desk", "@Principal[desk]", "Oslo", "was sent but is not read"),
        (
            "/role",
            "@Request[RoleDefinitionId]",
            "Reader",
            &format!("The id of Reader is {READER_ROLE_ID}"),
        ),
    ] {
        ui.assert_contains(&link(scope, name, value), expected);
    }
    ui.assert_contains("principals?principal=ana", "Attributes team is &quot;web&quot;");
}

#[test]
fn a_labelled_field_sends_what_its_condition_reads() {
    let spellings =
        ["Resource[level]", "@ Subject [ Level ]", "@Request[a:B<$key_case_sensitive$>]"];
    let rules = spellings.iter().enumerate().map(|(number, name)| {
        let condition = format!("NOT {name} StringEquals 'secret'");
        with_condition(&condition, assign("ana", "Reader", &format!("/{number}")))
    });
    let dir = TestDir::with_policy(serde_json::Value::from_iter(rules));
    let ui = WebUi::start(&dir, "");
    for number in 0..spellings.len() {
        let link = format!("check?principal=ana&action=a/read&scope=/{number}");
        let names = attribute_values(&ui.get_html(&link), "name");
        let field = names.iter().find(|name| name.starts_with('@')).unwrap();
        let field = field.replace("&lt;", "<").replace("&gt;", ">");
        for (value, expected) in
            [("secret", "Refused"), ("open", "Allowed"), ("a, b", "one value.")]
        {
            ui.assert_contains(&format!("{link}&{}", query_string(&[(&field, value)])), expected);
        }
    }
}

#[test]
fn a_key_keeps_its_value_and_a_sub_operation_is_not_an_attribute() {
    let keys = "@Request[tags&$keys$&]";
    let condition = format!(
        "{keys} ForAllOfAnyValues:StringEquals {{'Project'}} AND @Request[tags:Project] StringEquals 'x' AND NOT @Request[subOperation] StringEquals 'List'"
    );
    let dir = TestDir::with_policy(with_condition(&condition, assign("ana", "Reader", "/app")));
    let ui = WebUi::start(&dir, "");
    let link = "check?principal=ana&action=a/read&scope=/app";
    assert!(!ui.get_html(link).contains("name=\"@Request[subOperation]"));
    let value = ("@Request[tags:Project]", "x");
    for (fields, expected) in [
        ([(keys, "Project"), value], "Allowed"),
        ([(keys, "Other"), value], "Refused"),
        ([("attribute", "request.a=v "), value], "The white space around v was removed"),
        ([("attribute", "request.a=v,w"), value], "v,w is sent as one value"),
        ([(keys, " "), value], "only white space was taken to be empty"),
        ([(keys, "Project"), ("@Request[Tags:Project]", "x")], "Allowed"),
        ([(keys, "Other"), value], "tags:Other is sent with an empty value"),
        ([("sub", " List"), value], "The white space around List was removed"),
        ([("sub", "List"), value], "Refused"),
        ([("attribute", "request.subOperation=List"), value], "in the Sub-operation field"),
        ([("attribute", "request.tags:project=y"), value], "is in two fields"),
        ([("@Request[TAGS:Project]", "y"), value], "is in two fields"),
        ([("attribute", "request.tags:Project=x"), (keys, "Project")], "is in two fields"),
    ] {
        ui.assert_contains(&format!("{link}&{}", query_string(&fields)), expected);
    }
}

#[test]
fn links_and_fields_keep_the_request_that_they_are_about() {
    let exact = |key| format!("@Request[tags:{key}<$key_case_sensitive$>]");
    let condition = format!("Exists {} AND Exists {}", exact("a\u{200c}"), exact("A\u{200c}"));
    let dir = TestDir::with_policy(json!([
        assign("bo", "Reader", "/app"),
        with_condition(&condition, assign("ana", "Reader", "/app")),
    ]));
    let ui = WebUi::start(&dir, "");
    let check = "check?principal=ana&action=a/read&scope=/app";
    assert!(ui.get_html(check).contains("name=\"@Request[tags:a&#8204;&lt;"));
    let both = query_string(&[(&exact("a\u{200c}"), "1"), (&exact("A\u{200c}"), "2")]);
    ui.assert_contains(&format!("{check}&{both}"), "Allowed");
    ui.assert_contains(&format!("check?action=a/read&scope=/app&{both}"), "Sent: request.tags");

    let bare_date = "check?action=a/read&scope=/app&attribute=environment.UtcNow=2025-06-01";
    ui.assert_contains(bare_date, "must be a single time");

    for fields in ["principal=bo+&scope=/app", "principal=bo&scope=/app+", "scope=/app&group=g+"] {
        ui.assert_contains(&format!("check?action=a/read&{fields}"), "The white space around");
    }

    let why = link_named(&ui.get_html(&format!("{check}&group=g&sub=s")), "Why?");
    assert!(!why.contains("group=") && !why.contains("sub="), "{why}");
    let mistyped = ui.get_html("check?principal=bo&action=a/raed&scope=/app&plane=data");
    ui.assert_contains(&link_named(&mistyped, "a/read"), "Refused");
}

#[test]
fn rules_show_their_descriptions_whole_group_paths_and_effects() {
    let described = |rule, text| with_fields(rule, json!({"description": text}));
    let dir = TestDir::with_policy(json!([
        group("inner", &["ana"]),
        group("outer", &["inner"]),
        described(assign("outer", "Reader", "/app"), "For the audit"),
        described(with_fields(deny("ana", "*/read", "/app"), json!({"denyAssignmentEffect": "audit"})), "On trial"),
        {"roleName": "Clerk", "assignableScopes": ["/app"], "permissions": [{"actions": ["a/write"], "condition": "Exists @Request[a]"}]},
    ]));
    let ui = WebUi::start(&dir, "");
    let check = "check?principal=ana&action=a/read&scope=/app";
    for link in [check, "scopes?scope=/app", "principals?principal=ana"] {
        ui.assert_contains(link, "For the audit");
        ui.assert_contains(link, "On trial");
    }
    assert!(strip_tags(section(&ui.get_html(check), "who")).contains("inner in outer"));
    ui.assert_contains("", "Denies 0");
    ui.assert_contains("scopes?scope=/app", "Deny assignments that only audit 1");
    ui.assert_contains("roles?action=a/write", "Clerk Only if a condition is true");
}

#[test]
fn a_link_to_a_data_action_says_that_it_is_one() {
    let dir = TestDir::with_policy(
        json!({"roleName": "Opener", "assignableScopes": ["/app"], "dataActions": ["Shop/files/read"]}),
    );
    let ui = WebUi::start(&dir, "");
    ui.assert_contains(
        &link_named(&ui.get_html("roles?role=Opener"), "Shop/files/read"),
        "Opener Custom",
    );
    ui.assert_contains(
        &format!("{}&scope=/", link_named(&ui.get_html("actions?find=shop+files"), "Who can")),
        "Nobody can",
    );
}
