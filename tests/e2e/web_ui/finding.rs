//! Tests that the web UI finds people, roles, scopes and actions by any words of their names, and
//! remarks on a typo.

use serde_json::json;

use super::{WebUi, link_named, section, strip_tags};
use crate::documents::{EVERYONE, assign, deny, group, management_group, with_fields};
use crate::harness::TestDir;

const PRODUCTION: &str = "/subscriptions/shop/resourceGroups/production";

fn tenant() -> TestDir {
    TestDir::with_policy(json!([
        {"type": "User", "id": "u1", "displayName": "Nabila Shams", "userPrincipalName": "nshams@contoso.com"},
        {"type": "User", "id": "u2", "displayName": "Gil", "mail": "gil@partner.org", "userPrincipalName": "gil_partner.org#EXT#@shop.onmicrosoft.com"},
        with_fields(group("g1", &["u1"]), json!({"displayName": "Web team"})),
        management_group("top", &["/subscriptions/shop"]),
        assign("u1", "Owner", "/subscriptions/shop"),
        assign("u2", "Website Contributor", PRODUCTION),
        assign("g1", "Reader", PRODUCTION),
        assign("g1", "Reader", &format!("{PRODUCTION}/providers/Microsoft.Web/sites/front")),
        deny(EVERYONE, "*/delete", PRODUCTION),
    ]))
}

#[test]
fn everything_is_found_by_any_words_in_any_order() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "");
    for (link, expected) in [
        (
            "principals?find=shams+NABILA",
            "Principals 1 Find Name Kind Other names Id Nabila Shams User nshams@contoso.com",
        ),
        ("principals?find=gil@partner.org", "Gil Guest"),
        ("principals?find=nabial", "These come close. Name Kind Other names Id Nabila Shams"),
        ("roles?find=reader+blob", "Storage Blob Data Reader"),
        ("scopes?find=front+prod", "shop › production › Microsoft.Web/sites/front"),
        (
            "actions?find=delete+blobs",
            "Look up Microsoft.Storage/storageAccounts/blobServices/containers/blobs/delete ",
        ),
        ("scopes?scope=/subscriptions/shop", "Nabila Shams Owner"),
    ] {
        ui.assert_contains(link, expected);
    }
}

#[test]
fn a_name_that_is_not_a_sign_in_name_leads_to_its_principal() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "--edit");
    for typed in ["nabila", "Nabila+Shams", "nshams@contso.com"] {
        let html =
            ui.get_html(&format!("check?principal={typed}&action=a/write&scope={PRODUCTION}"));
        assert!(html.contains("the policy does not mention this principal"), "{typed}");
        ui.assert_contains(&link_named(&html, "Nabila Shams (nshams"), "Allowed");
        ui.assert_contains(&format!("principals?principal={typed}"), "Did you mean: Nabila Shams");
    }
    let html = ui
        .get_html(&format!("check?principal=new&group=Web+team&action=a/read&scope={PRODUCTION}"));
    ui.assert_contains(&link_named(&html, "Web team (g1)"), "Allowed");

    let add = "add?principal=gil@partner.org&role=Reader&scope=/subscriptions/shop";
    ui.assert_contains(add, "Confirm and add as a new principal");
    ui.assert_contains(
        &link_named(&ui.get_html(add), "Gil (gil_partner"),
        "Gil (u2) Guest will be assigned",
    );
    dir.run("grant gil@partner.org Reader /subscriptions/shop --policies policies")
        .assert_contains("is the `mail` of `u2`");
}

#[test]
fn a_mistyped_scope_gets_a_remark_in_every_view() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "--edit --socket socket");
    for view in
        ["scopes?", "check?action=a/read&", "add?principal=u1&role=Reader&", "history?", "review?"]
    {
        for scope in [
            "/subscriptions/shpo/resourceGroups/production",
            "/subscriptions/shop/resourceGroup/production",
        ] {
            ui.assert_contains(&format!("{view}scope={scope}"), "Did you mean: shop › production");
        }
        assert!(!ui.get_html(&format!("{view}scope={PRODUCTION}")).contains("check its spelling"));
    }
    assert!(ui.get_html(&format!("scopes?scope={PRODUCTION}")).contains("Go to"));
    assert!(!ui.get_html("scopes?scope=/subscriptions/shpo").contains("Go to"));
}

#[test]
fn a_mistyped_action_gets_a_remark_without_a_catalogue() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "");
    let link =
        |verb| format!("check?principal=u1&action=Microsoft.Web/sites/{verb}&scope={PRODUCTION}");
    for typo in ["delet", "detele"] {
        let corrected = link_named(&ui.get_html(&link(typo)), "Microsoft.Web/sites/delete");
        ui.assert_contains(&corrected, "a deny assignment applies");
    }
    assert!(!ui.get_html(&link("delete")).contains("No known action"));
}

#[test]
fn a_scope_lists_its_denies_first_and_can_be_filtered() {
    let dir = tenant();
    let ui = WebUi::start(&dir, "");
    let html = ui.get_html(&format!("scopes?scope={PRODUCTION}"));
    assert!(html.find("id=\"denies\"").unwrap() < html.find("id=\"here\"").unwrap());
    assert!(html.contains("is the resource group itself"));
    let changing = ui.get_html(&link_named(&html, "change something in it"));
    assert!(
        strip_tags(section(&changing, "here"))
            .ends_with("Written in Gil Guest Website Contributor policy.json:1")
    );
    let filtered = ui.get_html(&format!("scopes?scope={PRODUCTION}&filter=owner+nabila"));
    assert!(
        section(&filtered, "inherited").contains("Nabila")
            && !section(&filtered, "here").contains("<table")
    );
}
