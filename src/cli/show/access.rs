//! Prints the results of `who-can`, `where-can`, `permissions` and `roles`.

use crate::cli::output::{BOLD_STYLE, FAILURE_STYLE, Output, print_to_stderr};
use crate::policy::Plane;
use crate::review::inventory::{RoleList, RoleView};
use crate::review::permissions::{ApplicableRuleView, Permissions};
use crate::review::role_choice::operations::OperationList;
use crate::review::views::{AssignmentView, BlockView, DenyView, OperationView};
use crate::review::where_can::WhereCan;
use crate::review::who_can::{AllowedPrincipal, WhoCan};
use crate::text::to_single_line;

const NO_ROLES_MESSAGE: &str = "no role matches";

pub fn print_who_can(result: &WhoCan, output: &mut Output) {
    if result.principals.is_empty() {
        print_to_stderr("nobody may do this");
        return;
    }
    if result.principals.iter().any(|allowed| allowed.scopes.is_some()) {
        let rows = result.principals.iter().flat_map(rows_by_scope);
        return output.print_table(["PRINCIPAL", "NAME", "TYPE", "WHERE", ""], rows);
    }
    let headers = ["PRINCIPAL", "NAME", "TYPE", "ROLE", "THROUGH GROUP", "ASSIGNED AT", ""];
    let direct = result.principals.iter().filter(|allowed| !allowed.indirect);
    let mut needs_blank_line = direct.clone().next().is_some();
    output.print_table(headers, direct.map(principal_row));
    for allowed in result.principals.iter().filter(|allowed| !allowed.steps.is_empty()) {
        if needs_blank_line {
            output.print_line("");
        }
        needs_blank_line = true;
        print_steps(allowed, output);
    }
}

fn print_steps(allowed: &AllowedPrincipal, output: &mut Output) {
    let name = allowed.name.as_ref().map(|name| format!("{name}, ")).unwrap_or_default();
    let outcome =
        if allowed.indirect { "could get access" } else { "could get unconditional access" };
    let tag = if allowed.indirect && allowed.conditional { "  [conditional]" } else { "" };
    let kind = &allowed.kind;
    output.print_styled_line(
        BOLD_STYLE,
        &allowed.id,
        format_args!(" ({name}{kind}) {outcome}{tag}"),
    );
    for (number, step) in (1..).zip(&allowed.steps) {
        output.print_line(format_args!("  {number}. {}: {}", step.kind.name(), step.description));
    }
}

fn principal_row(allowed: &AllowedPrincipal) -> [String; 7] {
    let tag = if allowed.conditional { "conditional" } else { "" };
    [
        allowed.id.clone(),
        allowed.name.clone().unwrap_or_default(),
        allowed.kind.clone(),
        allowed.role.clone(),
        allowed.group.clone().unwrap_or_default(),
        allowed.scope.clone(),
        tag.into(),
    ]
}

/// Returns one row for each of the highest scopes at which the principal has access. Every row
/// repeats the principal, so that the output can be filtered with `grep`.
fn rows_by_scope(allowed: &AllowedPrincipal) -> impl Iterator<Item = [String; 5]> {
    allowed.scopes.iter().flatten().map(|scope| {
        let [id, name, kind, _role, _group, _assigned_at, _tag] = principal_row(allowed);
        let tag = if allowed.conditional_scopes.binary_search(scope).is_ok() {
            "conditional"
        } else {
            ""
        };
        [id, name, kind, scope.clone(), tag.into()]
    })
}

pub fn print_where_can(result: &WhereCan, output: &mut Output) {
    if result.allow.is_empty() {
        print_to_stderr("the principal may not do this at any scope");
    }
    if let Some(sql) = &result.sql {
        output.print_line(&sql.text);
        output.print_json(&sql.parameters_as_sent());
        return;
    }
    let row = |effect: &str, scope: &str, condition: &Option<String>| {
        [effect.into(), scope.into(), condition.clone().unwrap_or_default()]
    };
    let allowed = result.allow.iter().map(|entry| row("allow", &entry.scope, &entry.condition));
    let denied = result.deny.iter().map(|entry| {
        row(if entry.exact { "deny only" } else { "deny" }, &entry.scope, &entry.condition)
    });
    output.print_table(["EFFECT", "SCOPE", "IF"], allowed.chain(denied));
}

pub fn print_permissions(result: &Permissions, output: &mut Output) {
    if result.disabled {
        output.print_styled_line(
            FAILURE_STYLE,
            "disabled",
            ": every request is refused, regardless of the assignments below",
        );
    }
    if result.assignments.is_empty() {
        print_to_stderr(
            "no role assignment applies to this principal at this scope; if you expected one, check the spelling of the principal and the scope",
        );
    }
    for applicable in &result.assignments {
        print_assignment(applicable, output);
    }
    for applicable in &result.denies {
        print_deny(applicable, output);
    }
    if let Some(operations) = &result.operations {
        print_operations(operations, output);
    }
}

fn print_assignment(applicable: &ApplicableRuleView<AssignmentView>, output: &mut Output) {
    let AssignmentView { role_name, scope, file, line, condition, .. } = &applicable.rule;
    let tags = assignment_tags(&applicable.rule);
    output.print_styled_line(
        BOLD_STYLE,
        role_name,
        format_args!(" at {scope} ({file}:{line}){tags}"),
    );
    print_groups_and_condition(&applicable.via, condition.as_deref(), output);
    print_permission_blocks(&applicable.permissions, output);
}

fn print_deny(applicable: &ApplicableRuleView<DenyView>, output: &mut Output) {
    let DenyView { id, name, scope, file, line, condition, audit_only, .. } = &applicable.rule;
    let head = format!("deny {}", name.as_ref().unwrap_or(id));
    let tag = if *audit_only { "  [audit only]" } else { "" };
    output.print_styled_line(
        FAILURE_STYLE,
        &head,
        format_args!(" at {scope} ({file}:{line}){tag}"),
    );
    print_groups_and_condition(&applicable.via, condition.as_deref(), output);
    print_permission_blocks(&applicable.permissions, output);
}

/// Returns the tags to print after an assignment, such as `  [inherited, conditional]`.
pub(super) fn assignment_tags(assignment: &AssignmentView) -> String {
    let mut tags = Vec::new();
    if assignment.inherited {
        tags.push("inherited".into());
    }
    if assignment.condition.is_some() {
        tags.push("conditional".into());
    }
    if let Some(start) = &assignment.start_date_time {
        tags.push(format!("from {start}"));
    }
    if let Some(end) = &assignment.end_date_time {
        tags.push(format!("until {end}"));
    }
    if !assignment.active {
        tags.push("not active now".into());
    }
    if tags.is_empty() { String::new() } else { format!("  [{}]", tags.join(", ")) }
}

fn print_groups_and_condition(via: &[String], condition: Option<&str>, output: &mut Output) {
    print_labelled_list("through group", &[via.join(" → ")], output);
    if let Some(condition) = condition {
        print_labelled_list("only if", &[to_single_line(condition)], output);
    }
}

fn print_permission_blocks(blocks: &[BlockView], output: &mut Output) {
    for (number, block) in (1..).zip(blocks) {
        // Number the blocks, because exclusions and a condition apply only within their own block.
        if blocks.len() > 1 {
            output.print_styled_line(
                BOLD_STYLE,
                &format!("  block {number} of {}", blocks.len()),
                "",
            );
        }
        print_labelled_list("actions", &block.actions, output);
        print_labelled_list("notActions", &block.not_actions, output);
        print_labelled_list("dataActions", &block.data_actions, output);
        print_labelled_list("notDataActions", &block.not_data_actions, output);
        if let Some(condition) = &block.condition {
            print_labelled_list("those only if", &[to_single_line(condition)], output);
        }
    }
    output.print_line("");
}

/// Prints each non-empty item on its own line, with the label beside the first.
fn print_labelled_list(mut label: &str, items: &[String], output: &mut Output) {
    for item in items {
        if !item.is_empty() {
            output.print_line(format_args!("  {label:15} {item}"));
            label = "";
        }
    }
}

fn print_operations(operations: &[OperationView], output: &mut Output) {
    if operations.is_empty() {
        output.flush();
        print_to_stderr(
            "nothing to expand: none of the actions allowed here is in the operation catalogue; list your operations in an `operations` document, or get Azure's with `rbacd import azure`",
        );
        return;
    }
    output.print_table(["OPERATION", "PLANE", ""], operations.iter().map(operation_row));
}

fn operation_row(operation: &OperationView) -> [String; 3] {
    let plane = Plane::from_is_data_action(operation.is_data_action);
    let tag = if operation.conditional { "conditional" } else { "" };
    [operation.name.clone(), plane.name().into(), tag.into()]
}

pub fn print_role_names(result: &RoleList, output: &mut Output) {
    if result.roles.is_empty() {
        print_to_stderr(NO_ROLES_MESSAGE);
    }
    let row = |role: &RoleView| {
        let tag = if role.conditional == Some(true) { "conditional" } else { "" };
        [role.name.clone(), role_type(role).into(), role.id.clone(), tag.into()]
    };
    output.print_table(["ROLE", "TYPE", "ID", ""], result.roles.iter().map(row));
}

pub fn print_found_operations(result: &OperationList, output: &mut Output) {
    if result.operations.is_empty() {
        print_to_stderr("no known operation has all of these words");
    }
    for operation in &result.operations {
        let plane = Plane::from_is_data_action(operation.is_data_action).name();
        output.print_line(format_args!("{plane:7}  {}", operation.name));
        for attribute in &operation.attributes {
            output.print_line(format_args!("           {attribute}"));
        }
    }
}

pub fn print_role_details(result: &RoleList, output: &mut Output) {
    if result.roles.is_empty() {
        print_to_stderr(NO_ROLES_MESSAGE);
    }
    for role in &result.roles {
        output.print_styled_line(
            BOLD_STYLE,
            &role.name,
            format_args!(", {}, {}", role_type(role), role.id),
        );
        print_labelled_list("description", role.description.as_slice(), output);
        print_labelled_list("assignable at", &role.assignable_scopes, output);
        print_permission_blocks(&role.permissions, output);
        if let Some(operations) = &role.operations {
            print_operations(operations, output);
        }
    }
}

fn role_type(role: &RoleView) -> &'static str {
    if role.built_in { "built-in" } else { "custom" }
}
