//! Generates a random tenant from a seed, in the JSON formats of Resource Manager and Graph.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

pub const AUTHORIZATION_PROVIDER: &str = "/providers/Microsoft.Authorization";
pub const ACTIONS: [&str; 4] =
    ["Shop/orders/read", "Shop/orders/write", "Shop/orders/delete", "Shop/files/open/action"];
/// Every tenant lists these two subscriptions first, and neither can be read.
pub const DIRECTORY_ONLY_SUBSCRIPTION: &str = "/subscriptions/00000000-0000-4000-8000-0000000000aa";
pub const DELETED_SUBSCRIPTION: &str = "/subscriptions/00000000-0000-4000-8000-0000000000dd";
const MANAGEMENT_GROUP_PREFIX: &str = "/providers/Microsoft.Management/managementGroups";
const DESK_ATTRIBUTE: &str =
    "@Principal[Microsoft.Directory/CustomSecurityAttributes/Id:Staff_Desk]";
const CREATED_ON: &str = "2024-01-01T00:00:00.1234567Z";

#[derive(Clone, Copy)]
pub struct TenantSize {
    pub subscriptions: usize,
    pub groups: usize,
    pub users: usize,
    pub assignments: usize,
}

#[derive(Clone)]
pub struct Tenant {
    pub id: String,
    pub subscriptions: Vec<String>,
    /// The parent of each subscription, and of each management group except the root.
    pub parents: BTreeMap<String, String>,
    /// The display names of some subscriptions and management groups. The others get a made-up one.
    pub display_names: BTreeMap<String, String>,
    /// The scopes, other than `/`, at which rules are generated.
    pub scopes: Vec<String>,
    pub roles: Vec<Value>,
    pub assignments: Vec<Value>,
    pub pim_instances: Vec<Value>,
    pub eligibilities: Vec<Value>,
    pub denies: Vec<Value>,
    pub users: Vec<Value>,
    pub service_principals: Vec<Value>,
    pub applications: Vec<Value>,
    pub groups: Vec<Value>,
    /// The members of each group, by the group's id. Each member has its id and its `@odata.type`.
    pub members: BTreeMap<String, Vec<Value>>,
    /// The owners of each group, service principal and application, in the same form.
    pub owners: BTreeMap<String, Vec<Value>>,
}

fn guid(rng: &mut Rng) -> String {
    let digits = format!("{:032x}", rng.u128(..));
    [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &digits[part]).join("-")
}

/// Returns the string at a JSON pointer, or an empty string if there is none.
pub fn string_at<'v>(value: &'v Value, pointer: &str) -> &'v str {
    value.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}

/// Returns a principal as it appears in a list of members or owners.
pub fn reference_to(principal: &Value) -> Value {
    json!({"@odata.type": principal["@odata.type"], "id": principal["id"]})
}

fn arm_resource(rng: &mut Rng, scope: &str, collection: &str, mut properties: Value) -> Value {
    let name = guid(rng);
    properties["createdOn"] = CREATED_ON.into();
    properties["createdBy"] = guid(rng).into();
    let id = format!("{}{AUTHORIZATION_PROVIDER}/{collection}/{name}", scope.trim_end_matches('/'));
    json!({"id": id, "name": name, "type": format!("Microsoft.Authorization/{collection}"), "properties": properties})
}

impl Tenant {
    pub fn generate(seed: u64, size: TenantSize) -> Self {
        let rng = &mut Rng::with_seed(seed);
        let mut tenant = Self {
            id: guid(rng),
            subscriptions: (0..size.subscriptions)
                .map(|_| format!("/subscriptions/{}", guid(rng)))
                .collect(),
            parents: BTreeMap::new(),
            display_names: BTreeMap::new(),
            scopes: Vec::new(),
            roles: Vec::new(),
            assignments: Vec::new(),
            pim_instances: Vec::new(),
            eligibilities: Vec::new(),
            denies: Vec::new(),
            users: Vec::new(),
            service_principals: Vec::new(),
            applications: Vec::new(),
            groups: Vec::new(),
            members: BTreeMap::new(),
            owners: BTreeMap::new(),
        };
        tenant.add_scopes();
        tenant.add_roles(rng);
        tenant.add_principals(rng, size);
        for number in 0..size.assignments {
            tenant.add_assignment(rng, number);
        }
        for number in 0..4 * size.subscriptions {
            tenant.add_deny(rng, number);
        }
        tenant.add_profiles(rng);
        tenant.add_owners(rng);
        for number in 0..size.assignments.div_ceil(10).max(12) {
            tenant.add_eligibility(rng, number);
        }
        tenant
    }

    pub fn root_management_group(&self) -> String {
        format!("{MANAGEMENT_GROUP_PREFIX}/{}", self.id)
    }

    fn add_scopes(&mut self) {
        let [shops, web, empty] =
            ["Shops", "web(eu)", "empty"].map(|name| format!("{MANAGEMENT_GROUP_PREFIX}/{name}"));
        self.parents.extend([
            (shops.clone(), self.root_management_group()),
            (web.clone(), shops.clone()),
            (empty, self.root_management_group()),
        ]);
        self.scopes.extend(self.parents.keys().cloned().chain([self.root_management_group()]));
        let root = self.root_management_group();
        self.parents.extend(
            [DIRECTORY_ONLY_SUBSCRIPTION, DELETED_SUBSCRIPTION]
                .map(|scope| (scope.into(), root.clone())),
        );
        let parents = [web, shops, root];
        for (subscription, parent) in self.subscriptions.iter().zip(parents.iter().cycle()) {
            self.parents.insert(subscription.clone(), parent.clone());
            let below = [
                "",
                "/resourceGroups/Web",
                "/resourceGroups/web/providers/Shop/orders/1",
                "/resourceGroups/däta",
            ];
            self.scopes.extend(below.map(|rest| format!("{subscription}{rest}")));
        }
    }

    fn add_roles(&mut self, rng: &mut Rng) {
        let only_reading = json!({"actions": ["Shop/*"], "condition": "ActionMatches{'*/read'}", "conditionVersion": "2.0"});
        let mut roles = vec![
            ("BuiltInRole", "/".to_owned(), json!({"actions": ["*"], "notActions": ["*/delete"]})),
            ("BuiltInRole", "/".to_owned(), only_reading),
            (
                "BuiltInRole",
                "/".to_owned(),
                json!({"actions": [], "dataActions": ["Shop/files/*"]}),
            ),
            (
                "CustomRole",
                self.root_management_group(),
                json!({"actions": ["Shop/orders/*"], "notActions": null}),
            ),
        ];
        for subscription in &self.subscriptions {
            // This role is assignable only in a resource group, so listing a subscription's roles
            // omits it, and the importer must fetch it by id.
            roles.push((
                "CustomRole",
                format!("{subscription}/resourceGroups/web"),
                json!({"actions": ["*/delete"]}),
            ));
        }
        for (number, (kind, scope, block)) in roles.into_iter().enumerate() {
            let properties = json!({"roleName": format!("Rôle {number}"), "type": kind, "assignableScopes": [scope], "permissions": [block]});
            self.roles.push(arm_resource(rng, "", "roleDefinitions", properties));
        }
    }

    fn add_principals(&mut self, rng: &mut Rng, size: TenantSize) {
        let account = |rng: &mut Rng, kind: &str, number: usize| {
            let desk = json!({"@odata.type": "#microsoft.graph.customSecurityAttributeValue", "Desk": rng.choice(["Oslo", "Rome"])});
            json!({
                "@odata.type": format!("#microsoft.graph.{kind}"),
                "id": guid(rng),
                "displayName": format!("Someone {}", number / 2),
                "userPrincipalName": (kind == "user").then(|| format!("User{number}@example.com")),
                "accountEnabled": number % 9 != 8,
                "mobilePhone": "not for rbacd",
                "customSecurityAttributes": number.is_multiple_of(2).then(|| json!({"Staff": desk})),
            })
        };
        self.users = (0..size.users).map(|number| account(rng, "user", number)).collect();
        self.service_principals =
            (0..size.users / 4).map(|number| account(rng, "servicePrincipal", number)).collect();
        for number in 0..size.groups {
            let id = guid(rng);
            let mut members = Vec::new();
            for (pool, max_members) in [
                (&self.users, 40.min(size.users / 3)),
                (&self.service_principals, 3),
                (&self.groups, 1),
            ] {
                for _ in 0..rng.usize(..=max_members) {
                    members.extend(rng.choice(pool).map(reference_to));
                }
            }
            self.members.insert(id.clone(), members);
            let name = format!("Team {number}");
            self.groups.push(json!({"@odata.type": "#microsoft.graph.group", "id": id, "displayName": name, "securityEnabled": true}));
        }
    }

    /// Makes every fifth user a guest. The service principals are in turn managed identities, and
    /// those of applications in this tenant and in another.
    fn add_profiles(&mut self, rng: &mut Rng) {
        for (number, user) in self.users.iter_mut().enumerate() {
            user["mail"] = (number % 7 != 6).then(|| format!("mail{number}@example.org")).into();
            user["userType"] = if number % 5 == 4 { "Guest" } else { "Member" }.into();
        }
        for (number, principal) in self.service_principals.iter_mut().enumerate() {
            principal["appId"] = guid(rng).into();
            principal["alternativeNames"] = json!([]);
            if number % 3 == 0 {
                let host = format!(
                    "{}/resourceGroups/web/providers/Shop/orders/{number}",
                    self.subscriptions[0]
                );
                principal["alternativeNames"] = json!(["isExplicit=False", host]);
            } else if number % 3 == 1 {
                self.applications.push(json!({"id": guid(rng), "appId": principal["appId"]}));
            }
        }
    }

    fn add_owners(&mut self, rng: &mut Rng) {
        for owned in self.groups.iter().chain(&self.service_principals).chain(&self.applications) {
            let mut owners = Vec::new();
            for pool in [&self.users, &self.service_principals] {
                owners.extend(rng.choice(pool).filter(|_| rng.bool()).map(reference_to));
            }
            self.owners.insert(string_at(owned, "/id").into(), owners);
        }
    }

    fn add_eligibility(&mut self, rng: &mut Rng, number: usize) {
        let (principal, kind) = match number % 2 {
            0 => (rng.choice(&self.users).unwrap(), "User"),
            _ => (rng.choice(&self.groups).unwrap(), "Group"),
        };
        let scope = &self.scopes[number % self.scopes.len()];
        let properties = json!({
            "scope": scope, "principalId": principal["id"], "principalType": kind,
            "roleDefinitionId": self.roles[number % 3]["id"], "roleEligibilityScheduleId": guid(rng),
            "status": "Provisioned", "memberType": "Direct", "startDateTime": CREATED_ON,
            "endDateTime": number.is_multiple_of(3).then_some("2999-01-01T00:00:00Z"),
            "condition": (number % 5 == 4).then(|| format!("{DESK_ATTRIBUTE} StringEquals 'Rome'")),
            "expandedProperties": {"principal": {"displayName": "not for rbacd HALF"}},
        });
        let eligibility = arm_resource(rng, scope, "roleEligibilityScheduleInstances", properties);
        self.eligibilities.push(eligibility);
    }

    fn add_assignment(&mut self, rng: &mut Rng, number: usize) {
        let (principal, kind) = match number % 4 {
            0 => (rng.choice(&self.users).unwrap(), "User"),
            1 => (rng.choice(&self.service_principals).unwrap(), "ServicePrincipal"),
            _ => (&self.groups[number / 4 % self.groups.len()], "Group"),
        };
        let scope = if number == 0 { "/" } else { rng.choice(&self.scopes).unwrap() };
        let assignable = self.roles.iter().filter(|role| {
            self.is_at_or_above(string_at(role, "/properties/assignableScopes/0"), scope)
        });
        let role = rng.choice(Vec::from_iter(assignable)).unwrap();
        let condition = (rng.u8(..5) == 0).then(|| format!("{DESK_ATTRIBUTE} StringEquals 'Oslo'"));
        let mut properties = json!({
            "scope": scope, "principalId": principal["id"], "principalType": kind,
            "roleDefinitionId": role["id"], "condition": condition, "description": "not for rbacd",
        });
        let assignment = arm_resource(rng, scope, "roleAssignments", properties.clone());
        if rng.u8(..4) == 0 {
            properties["originRoleAssignmentId"] = assignment["id"].clone();
            properties["condition"].take();
            properties["status"] = "Provisioned".into();
            properties["memberType"] = "Direct".into();
            properties["startDateTime"] = CREATED_ON.into();
            properties["endDateTime"] =
                rng.choice(["2025-01-01T00:00:00Z", "2999-01-01T00:00:00Z"]).into();
            self.pim_instances.push(arm_resource(
                rng,
                scope,
                "roleAssignmentScheduleInstances",
                properties,
            ));
        }
        self.assignments.push(assignment);
    }

    fn add_deny(&mut self, rng: &mut Rng, number: usize) {
        let everyone =
            json!({"id": "00000000-0000-0000-0000-000000000000", "type": "SystemDefined"});
        let mut group = || json!({"id": rng.choice(&self.groups).unwrap()["id"], "type": "Group"});
        let properties = json!({
            "denyAssignmentName": format!("Deny {number}"),
            "denyAssignmentEffect": if number % 5 == 4 { "audit" } else { "enforced" },
            "scope": self.scopes[number * 3 % self.scopes.len()],
            "doNotApplyToChildScopes": number % 7 == 6,
            "principals": [if number % 3 == 2 { everyone } else { group() }],
            "excludePrincipals": [group()],
            "permissions": [{"actions": [ACTIONS[number % 3]], "notActions": [], "dataActions": []}],
            "isSystemProtected": true,
        });
        let scope = string_at(&properties, "/scope").to_owned();
        self.denies.push(arm_resource(rng, &scope, "denyAssignments", properties));
    }

    pub fn is_at_or_above(&self, ancestor: &str, scope: &str) -> bool {
        let is_prefix = |ancestor: &str, scope: &str| {
            format!("{}/", scope.to_lowercase())
                .starts_with(&format!("{}/", ancestor.trim_end_matches('/').to_lowercase()))
        };
        let container = self.parents.iter().find(|(child, _)| is_prefix(child, scope));
        is_prefix(ancestor, scope)
            || container.is_some_and(|(_, parent)| self.is_at_or_above(ancestor, parent))
    }

    pub fn provider_operations(&self) -> Value {
        let operation = |name: &str| json!({"name": name, "description": "not for rbacd", "isDataAction": name.contains("files")});
        json!({"name": "Shop", "operations": [], "resourceTypes": [{"name": "orders", "operations": ACTIONS.map(operation)}]})
    }
}
