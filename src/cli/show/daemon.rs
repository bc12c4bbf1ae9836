//! Prints the daemon's status.

use crate::api::wire::{PolicySource, Status};
use crate::cli::output::{FAILURE_STYLE, Output, SUCCESS_STYLE};
use crate::policy::PolicyCounts;
use crate::text::{pluralize, strip_fractional_seconds};

pub fn format_counts(counts: &PolicyCounts) -> String {
    let mut parts = vec![
        pluralize(counts.role_definitions, "role definition"),
        pluralize(counts.role_assignments, "role assignment"),
        pluralize(counts.deny_assignments, "deny assignment"),
        pluralize(counts.principals, "principal"),
    ];
    if counts.resources > 0 {
        parts.push(pluralize(counts.resources, "resource"));
    }
    parts.join(", ")
}

pub fn print_status(status: &Status, output: &mut Output) {
    if let Some(since) = &status.stale_since {
        let since = strip_fractional_seconds(since);
        output.print_styled_line(
            FAILURE_STYLE,
            "stale",
            format_args!(": the directory has been rejected since {since}"),
        );
    } else if let Some(since) = &status.waiting_since {
        let since = strip_fractional_seconds(since);
        output.print_styled_line(
            FAILURE_STYLE,
            "waiting",
            format_args!(": a change has been waiting to go live since {since}"),
        );
    } else if status.sync.as_ref().is_some_and(|sync| sync.too_old) {
        output.print_styled_line(FAILURE_STYLE, "behind", ": the last successful sync is too old");
    } else {
        output.print_styled_line(SUCCESS_STYLE, "current", "");
    }
    let source = if status.source == PolicySource::Store { "the store" } else { "the directory" };
    output.print_line(format_args!("directory   {}", status.directory));
    output.print_line(format_args!("revision    {}", status.revision));
    if let Some(commit) = &status.commit {
        output.print_line(format_args!("commit      {commit}"));
    }
    if let Some(sync) = &status.sync {
        let time = sync.last_success.as_deref().map_or("unknown".into(), strip_fractional_seconds);
        output.print_line(format_args!("last sync   {time}"));
    }
    output.print_line(format_args!("generation  {}", status.generation));
    output.print_line(format_args!(
        "loaded      {}, from {source}",
        strip_fractional_seconds(&status.loaded_at)
    ));
    output.print_line(format_args!("policy      {}", format_counts(&status.counts)));
    if status.unavailable {
        output.print_line("requests    refused with HTTP status 503");
    }
    for problem in &status.problems {
        output.print_line(format_args!("problem     {problem}"));
    }
    for diagnostic in &status.diagnostics {
        output.print_line("");
        output.print_line(diagnostic);
        output.print_line(format_args!("  help: {}", diagnostic.help));
    }
}
