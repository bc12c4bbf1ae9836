//! The "Who can" links on a scope's page. They open the Check access view for common actions, so
//! the user need not know the actions' names.

use maud::{Markup, html};

use super::rule_filter::CHANGING_FIELD;
use crate::policy::scope::{self, ScopeKind};
use crate::ui::url::View;

const SUBSCRIPTION_SHORTCUTS: [(&str, &str); 3] = [
    ("see it", "Microsoft.Resources/subscriptions/read"),
    ("add resource groups", "Microsoft.Resources/subscriptions/resourceGroups/write"),
    ("cancel it", "Microsoft.Subscription/cancel/action"),
];
const RESOURCE_SHORTCUTS: [(&str, &str); 3] =
    [("see it", "read"), ("change it", "write"), ("delete it", "delete")];

pub fn who_can_links(scope_path: &str) -> Markup {
    let kind = ScopeKind::of(scope_path);
    let is_container = kind != ScopeKind::Resource;
    let check_link = |label: &str, action: &str| {
        html! {
            a.chip href=(View::Check.url(&[("action", action), ("scope", scope_path)])) title=(action) { (label) }
        }
    };
    html! {
        p.questions {
            span { "Who can" }
            @if let Some(type_name) = resource_type(scope_path) {
                @for (label, verb) in RESOURCE_SHORTCUTS { (check_link(label, &format!("{type_name}/{verb}"))) }
            } @else if scope::container(scope_path) == Some(scope_path) {
                @for (label, action) in SUBSCRIPTION_SHORTCUTS { (check_link(label, action)) }
            }
            (check_link("give access to it", "Microsoft.Authorization/roleAssignments/write"))
            @if is_container {
                a.chip href=(View::Scopes.url(&[("scope", scope_path), (CHANGING_FIELD, "1")])) { "change something in it" }
            }
        }
        @if is_container { p.quiet.remark { "“It” is the " (kind.name().to_lowercase()) " itself, and not the resources in it." } }
    }
}

/// Returns the Azure resource type at a scope, such as `Microsoft.Web/sites`, which is the prefix
/// of the actions on it. Returns `None` if the scope is not an Azure resource.
///
/// In a resource id, types and names alternate. Each `providers` segment starts a new type, so
/// `.../providers/A.B/c/1/providers/E.F/g/2` (an extension resource) has the type `E.F/g`.
pub fn resource_type(scope_path: &str) -> Option<String> {
    scope::container(scope_path)?;
    if ScopeKind::of(scope_path) == ScopeKind::ResourceGroup {
        return Some("Microsoft.Resources/subscriptions/resourceGroups".into());
    }
    let segments: Vec<_> = scope_path.split('/').skip(1).collect();
    let mut parts = Vec::new();
    for pair in segments.chunks(2) {
        let &[type_name, name] = pair else { return None };
        if type_name.eq_ignore_ascii_case("providers") {
            parts = vec![name];
        } else if !parts.is_empty() {
            parts.push(type_name);
        }
    }
    (parts.len() > 1).then(|| parts.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resource_type_is_derived_from_the_scope() {
        let group = "/subscriptions/s/resourceGroups/g";
        let cases = [
            (group.into(), Some("Microsoft.Resources/subscriptions/resourceGroups")),
            (format!("{group}/Providers/A.B/c/providers/d/2"), Some("A.B/c/d")),
            (format!("{group}/providers/A.B/c/1/providers/E.F/g/2"), Some("E.F/g")),
            (format!("{group}/providers/A.B/c"), None),
            (
                "/providers/Microsoft.Management/managementGroups/m".into(),
                Some("Microsoft.Management/managementGroups"),
            ),
            ("/subscriptions/s".into(), None),
            ("/apps/providers/a/b".into(), None),
        ];
        for (scope, expected) in cases {
            assert_eq!(resource_type(&scope).as_deref(), expected, "{scope}");
        }
    }
}
