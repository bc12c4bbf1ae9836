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
