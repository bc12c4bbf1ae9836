//! Imports a tenant with guests, long names and five levels of management groups, and runs
//! `tests/browser/tenant.test.mjs` on the result.

use serde_json::json;

use super::azure::import;
use super::mock_azure::MockAzure;
use super::mock_tenant::{AUTHORIZATION_PROVIDER, Tenant, TenantSize};
use crate::documents::{MANAGEMENT_GROUP_PREFIX, skip_without};
use crate::harness::{BINARY, CommandOutput, TestDir};

fn tenant() -> Tenant {
    let size = TenantSize { subscriptions: 3, groups: 12, users: 40, assignments: 150 };
    let mut tenant = Tenant::generate(1, size);
    let payments = tenant.subscriptions[0].clone();
    let mut parent = tenant.parents[&payments].clone();
    for name in ["Landing zones", "Regulated workloads", "Payment card industry, Western Europe"] {
        let id = format!("{MANAGEMENT_GROUP_PREFIX}/mg-{}", name.len());
        tenant.parents.insert(id.clone(), parent);
        tenant.display_names.insert(id.clone(), name.into());
        parent = id;
    }
    tenant.parents.insert(payments.clone(), parent);
    tenant
        .display_names
        .insert(payments.clone(), "Contoso Payments and Settlement Platform".into());

    tenant.users[0]["displayName"] = "Nabila Shams".into();
    tenant.users[4]["displayName"] = "Gil Vasconcelos de Albuquerque Figueiredo (Partner)".into();
    tenant.users[4]["userPrincipalName"] =
        "gil.vasconcelos.figueiredo_partner.example#EXT#@contosopayments.onmicrosoft.com".into();
    let properties = json!({"roleName": "Payments Platform Administrator", "type": "BuiltInRole", "assignableScopes": ["/"], "permissions": [{"actions": ["*"]}]});
    let role_id =
        format!("{AUTHORIZATION_PROVIDER}/roleDefinitions/11111111-1111-4111-8111-111111111111");
    tenant
        .roles
        .push(json!({"id": role_id, "name": role_id.rsplit('/').next(), "properties": properties}));

    let group =
        |stage| format!("{payments}/resourceGroups/rg-contoso-payments-{stage}-westeurope-001");
    let resource = |kind| format!("{}/providers/{kind}/contoso-payments", group("prod"));
    let scopes = [
        payments.clone(),
        group("prod"),
        group("test"),
        resource("Microsoft.Web/sites"),
        resource("Microsoft.KeyVault/vaults"),
    ];
    for (number, scope) in scopes.into_iter().enumerate() {
        let name = format!("22222222-2222-4222-8222-{number:012}");
        let user = &tenant.users[if number == 0 { 0 } else { 4 }];
        tenant.assignments.push(json!({
            "id": format!("{scope}{AUTHORIZATION_PROVIDER}/roleAssignments/{name}"),
            "name": name,
            "properties": {"scope": scope, "principalId": user["id"], "principalType": "User", "roleDefinitionId": role_id},
        }));
        tenant.scopes.push(scope);
    }
    tenant
}

#[test]
fn an_imported_tenant_is_usable_in_a_browser() {
    if skip_without(&["chromium", "node:playwright-core", "node:axe-core"]) {
        return;
    }
    let dir = TestDir::empty();
    import(&dir, &MockAzure::serve(&tenant(), 100), "").assert_exit(0);
    let mut node = std::process::Command::new("node");
    node.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/browser/tenant.test.mjs"));
    node.env("RBACD", BINARY).env("TENANT", dir.path("policies"));
    CommandOutput::capture(&mut node, "").assert_exit(0);
}
