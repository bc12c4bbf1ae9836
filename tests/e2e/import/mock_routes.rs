//! The routes of the mock Azure, written from the API references of Resource Manager and Graph.
//!
//! Where the references are unclear, for example on what an unfiltered list contains, the mock
//! returns as little as they allow. Its errors are taken from public bug reports and other clients.

use serde_json::{Value, json};

use super::mock_azure::{Reply, Request, Service};
use super::mock_tenant::{
    AUTHORIZATION_PROVIDER, DELETED_SUBSCRIPTION, DIRECTORY_ONLY_SUBSCRIPTION, Tenant, string_at,
};

/// `$expand` returns at most this many items, with no link to the rest.
const MAX_EXPANDED_ITEMS: usize = 20;

pub enum RouteResponse {
    List(Vec<Value>),
    One(Value),
}

fn bad_request(code: &str) -> Reply {
    Reply::error(400, code)
}

/// Returns the error that the request's route gives a caller who lacks permission for it.
pub fn forbidden(request: &Request) -> Reply {
    if request.service == Service::Graph {
        Reply::error(403, "Authorization_RequestDenied")
    } else if request.path.ends_with("ScheduleInstances") {
        bad_request("InsufficientPermissions")
    } else {
        Reply::error(403, "AuthorizationFailed")
    }
}

pub fn resource_manager(tenant: &Tenant, request: &Request) -> Result<RouteResponse, Reply> {
    let version = request
        .parameter("api-version")
        .ok_or_else(|| bad_request("MissingApiVersionParameter"))?;
    let require_version = |versions: &[&str]| {
        if versions.contains(&version) {
            Ok(())
        } else {
            Err(bad_request("InvalidApiVersionParameter"))
        }
    };
    if request.path == "/subscriptions" {
        require_version(&["2022-12-01"])?;
        let subscription = |id: &str| {
            let state = if id == DELETED_SUBSCRIPTION { "Deleted" } else { "Enabled" };
            let offer = if id == DIRECTORY_ONLY_SUBSCRIPTION {
                "AAD_2015-09-01"
            } else {
                "PayAsYouGo_2014-09-01"
            };
            json!({"id": id, "subscriptionId": id.rsplit('/').next(), "tenantId": tenant.id, "state": state, "subscriptionPolicies": {"quotaId": offer}})
        };
        let ids = [DIRECTORY_ONLY_SUBSCRIPTION, DELETED_SUBSCRIPTION]
            .into_iter()
            .chain(tenant.subscriptions.iter().map(String::as_str));
        return Ok(RouteResponse::List(ids.map(subscription).collect()));
    }
    if request.path.starts_with(DIRECTORY_ONLY_SUBSCRIPTION) {
        return Err(bad_request("DisallowedOperation"));
    }
    if request.path.starts_with(DELETED_SUBSCRIPTION) {
        return Err(Reply::error(404, "SubscriptionNotFound"));
    }
    if request.path.ends_with("/managementGroups") {
        require_version(&["2021-04-01"])?;
        let groups = tenant.parents.keys().filter(|id| id.starts_with(&request.path));
        return Ok(RouteResponse::List(groups.map(|id| json!({"id": id})).collect()));
    }
    if let Some(group) = request.path.strip_suffix("/descendants") {
        require_version(&["2021-04-01"])?;
        let below =
            tenant.parents.iter().filter(|(_, parent)| tenant.is_at_or_above(group, parent));
        return Ok(RouteResponse::List(
            below
                .map(|(id, parent)| json!({"id": id, "properties": {"displayName": tenant.display_names.get(id).cloned().unwrap_or_else(|| format!("Part {}", id.len())), "parent": {"id": parent}}}))
                .collect(),
        ));
    }
    let (scope, collection) = request
        .path
        .split_once(AUTHORIZATION_PROVIDER)
        .ok_or_else(|| Reply::error(404, "NotFound"))?;
    match collection {
        "/providerOperations" => require_version(&["2022-04-01"])
            .map(|()| RouteResponse::List(vec![tenant.provider_operations()])),
        "/roleAssignments" => require_version(&["2022-04-01"])
            .and(list_rules(tenant, &tenant.assignments, scope, request))
            .map(RouteResponse::List),
        "/roleAssignmentScheduleInstances" => require_version(&["2020-10-01"])
            .and(list_rules(tenant, &tenant.pim_instances, scope, request))
            .map(RouteResponse::List),
        "/roleEligibilityScheduleInstances" => require_version(&["2020-10-01"])
            .and(list_rules(tenant, &tenant.eligibilities, scope, request))
            .map(RouteResponse::List),
        "/denyAssignments" => {
            require_version(&["2022-04-01", "2024-07-01-preview"])?;
            let mut denies = list_rules(tenant, &tenant.denies, scope, request)?;
            for deny in denies.iter_mut().filter(|_| version == "2022-04-01") {
                deny["properties"]["denyAssignmentEffect"].take();
            }
            Ok(RouteResponse::List(denies))
        }
        _ => require_version(&["2022-04-01", "2022-05-01-preview"])
            .and(list_or_get_roles(tenant, scope, collection, request)),
    }
}

fn list_rules(
    tenant: &Tenant,
    items: &[Value],
    scope: &str,
    request: &Request,
) -> Result<Vec<Value>, Reply> {
    let is_listed: &dyn Fn(&str) -> bool = match request.parameter("$filter") {
        Some("atScope()") => &|rule_scope| tenant.is_at_or_above(rule_scope, scope),
        None => &|rule_scope| rule_scope.starts_with(scope),
        Some(_) => return Err(bad_request("UnsupportedQuery")),
    };
    // There are far fewer scopes than rules, so it is faster to test each scope only once.
    let listed: Vec<_> = tenant
        .scopes
        .iter()
        .map(String::as_str)
        .chain(["/"])
        .filter(|scope| is_listed(scope))
        .collect();
    Ok(items
        .iter()
        .filter(|rule| listed.contains(&rule["properties"]["scope"].as_str().unwrap()))
        .cloned()
        .collect())
}

fn list_or_get_roles(
    tenant: &Tenant,
    scope: &str,
    collection: &str,
    request: &Request,
) -> Result<RouteResponse, Reply> {
    let as_returned = |role: &Value| {
        let mut role = role.clone();
        role["id"] = format!("{scope}{}", string_at(&role, "/id")).into();
        if request.parameter("api-version") == Some("2022-04-01") {
            role["properties"]["permissions"][0]["condition"].take();
        }
        role
    };
    if let Some(name) = collection.strip_prefix("/roleDefinitions/") {
        let role = tenant.roles.iter().find(|role| role["name"] == name);
        return role
            .map(|role| RouteResponse::One(as_returned(role)))
            .ok_or_else(|| Reply::error(404, "RoleDefinitionDoesNotExist"));
    }
    let kinds: &[&str] = match (collection, request.parameter("$filter")) {
        ("/roleDefinitions", None) => &["BuiltInRole", "CustomRole"],
        ("/roleDefinitions", Some("type eq 'CustomRole'")) => &["CustomRole"],
        _ => return Err(bad_request("UnsupportedQuery")),
    };
    let is_listed = |role: &&Value| {
        kinds.contains(&string_at(role, "/properties/type"))
            && tenant.is_at_or_above(string_at(role, "/properties/assignableScopes/0"), scope)
    };
    Ok(RouteResponse::List(tenant.roles.iter().filter(is_listed).map(as_returned).collect()))
}

pub fn graph(tenant: &Tenant, request: &Request) -> Result<RouteResponse, Reply> {
    let missing = || Reply::error(404, "Request_ResourceNotFound");
    if request.parameter("$top").is_some_and(|top| top.parse::<usize>().unwrap() > 999) {
        return Err(bad_request("Request_UnsupportedQuery"));
    }
    let list = match request.path.split('/').collect::<Vec<_>>()[1..] {
        ["v1.0", "users"] => list_objects(tenant, &tenant.users, request)?,
        ["v1.0", "servicePrincipals"] => list_objects(tenant, &tenant.service_principals, request)?,
        ["v1.0", "applications"] => list_objects(tenant, &tenant.applications, request)?,
        ["v1.0" | "beta", "groups"] => list_objects(tenant, &tenant.groups, request)?,
        [_, "groups", id, "members"] => {
            visible_principals(tenant.members.get(id).ok_or_else(missing)?, request)
        }
        [_, "groups" | "servicePrincipals" | "applications", id, "owners"] => {
            visible_principals(tenant.owners.get(id).ok_or_else(missing)?, request)
        }
        _ => return Err(missing()),
    };
    Ok(RouteResponse::List(list))
}

/// Applies the request's `$select` and `$expand` to each object.
fn list_objects(
    tenant: &Tenant,
    objects: &[Value],
    request: &Request,
) -> Result<Vec<Value>, Reply> {
    let select = request.parameter("$select").unwrap_or("id,displayName,userPrincipalName");
    let mut list = Vec::new();
    for object in objects {
        let mut item: Value =
            select.split(',').map(|field| (field, object[field].clone())).collect();
        match request.parameter("$expand") {
            None => {}
            Some("owners($select=id)") => {
                let owners = tenant.owners.get(string_at(object, "/id"));
                let mut owners = visible_principals(owners.map_or(&[], Vec::as_slice), request);
                owners.truncate(MAX_EXPANDED_ITEMS);
                item["owners"] = owners.into();
            }
            Some(_) => return Err(bad_request("BadRequest")),
        }
        list.push(item);
    }
    Ok(list)
}

/// Leaves out the service principals among a group's members or owners, as v1.0 does.
fn visible_principals(principals: &[Value], request: &Request) -> Vec<Value> {
    let is_visible = |principal: &&Value| {
        !request.path.starts_with("/v1.0/groups")
            || principal["@odata.type"] != "#microsoft.graph.servicePrincipal"
    };
    principals.iter().filter(is_visible).cloned().collect()
}
