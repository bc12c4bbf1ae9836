//! Prints the summary of a report.

use crate::cli::output::{BOLD_STYLE, Output};
use crate::review::report::GROUP_SEPARATOR;
use crate::review::report::{
    Flag, OwnerList, PrivilegedRole, SubscriptionOwners, Summary, WorstRow,
};
use crate::text::pluralize;

pub fn print_summary(summary: &Summary<'_>, output: &mut Output) {
    let rows = pluralize(summary.row_count as usize, "row");
    output.print_line(format!("{rows}; --csv or --json lists them all"));
    if summary.row_count > 0 {
        output.print_line("");
        let counts = summary.flag_counts.iter().map(|counted| {
            [counted.flag.name().into(), counted.rows.to_string(), counted.flag.meaning().into()]
        });
        output.print_table(["FLAG", "ROWS", "MEANING"], counts);
    }
    if !summary.worst.is_empty() {
        print_heading("Flagged rows, the worst first", output);
        let headers = ["PRINCIPAL", "ROLE", "SCOPE", "THROUGH", "FLAGS"];
        output.print_table(headers, summary.worst.iter().map(worst_row));
        print_omitted_count(summary, output);
    }
    if !summary.subscriptions.is_empty() {
        print_heading("Owners of each subscription", output);
        let headers = ["SUBSCRIPTION", "OWNERS", "ELIGIBLE"];
        output.print_table(headers, summary.subscriptions.iter().map(owners_row));
    }
    if summary.privileged_custom_roles.is_empty() {
        output.print_line("");
        output.print_line("No custom role is privileged.");
    } else {
        print_heading("Privileged custom roles", output);
        let roles = summary.privileged_custom_roles.iter().map(role_row);
        output.print_table(["ROLE", "ASSIGNMENTS", "FILE"], roles);
    }
    output.print_notes(&summary.notes);
}

fn print_heading(heading: &str, output: &mut Output) {
    output.print_line("");
    output.print_styled_line(BOLD_STYLE, heading, ":");
}

fn print_omitted_count(summary: &Summary<'_>, output: &mut Output) {
    let omitted = summary.omitted_row_count();
    if omitted > 0 {
        output.print_line(format!("and {}", pluralize(omitted as usize, "more flagged row")));
    }
}

fn worst_row(WorstRow { row, similar_rows }: &WorstRow<'_>) -> [String; 5] {
    let mut principal = row.name.as_ref().unwrap_or(&row.principal).to_string();
    if *similar_rows > 0 {
        principal += &format!(" and {similar_rows} more");
    }
    [
        principal,
        row.role.to_string(),
        row.scope.to_string(),
        row.through_names.join(GROUP_SEPARATOR),
        Vec::from_iter(row.flags.iter().map(Flag::name)).join(" "),
    ]
}

fn owners_row(subscription: &SubscriptionOwners) -> [String; 3] {
    [
        subscription.subscription.clone(),
        format_owners(&subscription.owners).unwrap_or_else(|| "none".into()),
        format_owners(&subscription.eligible).unwrap_or_default(),
    ]
}

fn format_owners(OwnerList { count, names, ids: _ }: &OwnerList) -> Option<String> {
    if *count == 0 {
        return None;
    }
    let ellipsis = if *count > names.len() { ", …" } else { "" };
    Some(format!("{count}: {}{ellipsis}", names.join(", ")))
}

fn role_row(role: &PrivilegedRole) -> [String; 3] {
    [role.name.clone(), role.assignments.to_string(), format!("{}:{}", role.file, role.line)]
}
