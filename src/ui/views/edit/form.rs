//! The form for adding a role assignment.

use maud::{Markup, html};

use crate::review::inventory::{self, RolesQuery};
use crate::ui::html::fields;
use crate::ui::page_context::PageContext;
use crate::ui::url::View;

/// The form's HTML id. The confirm button is outside the form, and uses this id to submit it.
pub const ID: &str = "assignment";
pub const FIELDS: [&str; 5] = ["principal", "role", "scope", "until", "condition"];

pub fn render(context: &PageContext<'_>) -> Markup {
    let has_restrictions = !context.query.get_trimmed("until").is_empty()
        || !context.query.get_trimmed("condition").is_empty();
    html! {
        form.card id=(ID) action=(View::Add.segment()) {
            div.row {
                (fields::principal_input(context, "Who", "A name, an address or an id"))
                (role_select(context))
                (fields::scope_input(context, "Where"))
                button.primary { "Preview" }
            }
            details open[has_restrictions] {
                summary { "An end date or a condition" }
                div.row {
                    (fields::labelled_input(context, "until", "Until", "A date (2030-01-31) or a duration (8h, 7d)"))
                    (fields::labelled_input(context, "condition", "Only if", "@Resource[amount] NumericLessThan 1000"))
                }
            }
        }
    }
}

/// Renders the list of roles. It offers every role, because the user may still change the scope.
/// The preview reports a role that is not assignable at the scope.
fn role_select(context: &PageContext<'_>) -> Markup {
    let model = context.model;
    let policy = model.policy();
    let chosen = policy.find_roles(context.query.get_trimmed("role"));
    let all_roles = inventory::select_roles(&model.snapshot, &RolesQuery::default(), context.now)
        .unwrap_or_default();
    let (used, unused): (Vec<_>, Vec<_>) =
        all_roles.into_iter().partition(|&role| model.role_assignment_counts[role] > 0);
    html! {
        label {
            span { "Role" }
            select name="role" {
                option value="" { "Choose a role" }
                @for (label, roles) in [("In use", used), ("Others", unused)] {
                    optgroup label=(label) {
                        @for id in roles {
                            @let role = &policy.roles[id];
                            option value=(fields::escape_field_value(&policy.strings[role.id])) selected[chosen == [id]] { (policy.strings[role.name]) }
                        }
                    }
                }
            }
        }
    }
}
