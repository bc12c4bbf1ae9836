//! Prints a decision and its explanation.

use crate::api::wire::CheckResponse;
use crate::cli::output::{BOLD_STYLE, FAILURE_STYLE, Output, SUCCESS_STYLE};
use crate::condition::{PartKind, TermTrace, Trace};
use crate::engine::{Decision, Explanation, Reason};
use crate::policy::ScopedGroup;
use crate::text::{pluralize, quoted, to_single_line};

/// Prints one line that says whether the request is allowed or refused, and why.
pub fn print_summary(response: &CheckResponse<'_>, output: &mut Output) {
    let decision = &response.decision;
    let summary = match &response.explanation {
        Some(explanation) => explanation.summary.clone(),
        None => describe_reason(decision),
    };
    if decision.is_allowed() {
        output.print_styled_line(SUCCESS_STYLE, "allowed", format_args!(": {summary}"));
    } else {
        output.print_styled_line(
            FAILURE_STYLE,
            "refused",
            format_args!(" ({}): {summary}", decision.reason()),
        );
    }
}

pub fn print_with_explanation(response: &CheckResponse<'_>, output: &mut Output) {
    print_summary(response, output);
    if let Some(explanation) = &response.explanation {
        print_explanation(explanation, output);
    }
}

/// Describes a decision that has no explanation, because the daemon does not let this user see one.
fn describe_reason(decision: &Decision<'_>) -> String {
    let assignment = decision.assignment().unwrap_or_default();
    let role = decision.role().unwrap_or_default();
    match decision.reason() {
        Reason::Granted => format!("role `{role}` grants it, by assignment {assignment}"),
        Reason::Denied => format!("deny assignment {assignment} applies"),
        Reason::Disabled => "the account is disabled".into(),
        Reason::NotGranted => "no role assignment at this scope or above grants it".into(),
    }
}

pub fn print_explanation(explanation: &Explanation, output: &mut Output) {
    for note in &explanation.notes {
        output.print_line(format_args!("  note: {note}"));
    }
    for ScopedGroup { group, scope } in &explanation.scoped_groups {
        output.print_line(format_args!("  scoped group {} at {scope} counts", quoted(group)));
    }
    for candidate in &explanation.candidates {
        output.print_line("");
        output.print_styled_line(BOLD_STYLE, &format!("  {candidate}"), "");
        if !candidate.via.is_empty() {
            output.print_line(format_args!("    through group {}", candidate.via.join(" → ")));
        }
        output.print_line(format_args!("    {}", candidate.why));
        for trace in &candidate.conditions {
            print_condition_trace(trace, output);
        }
    }
    if explanation.omitted > 0 {
        output.print_line(format_args!("  and {} more", explanation.omitted));
    }
}

/// Prints a line for each part of a condition. The truth value shown is the result after applying
/// the part's `NOT`s, so `NOT x` shows false if `x` is true.
fn print_condition_trace(trace: &Trace, output: &mut Output) {
    output.print_line(format_args!("    the condition is {}:", trace.value.name()));
    // A 0.1.0 daemon sends only the list of terms, with no outline of how they are combined.
    if trace.outline.is_empty() {
        for term in &trace.terms {
            let value = term.value.name();
            output.print_line(format_args!("      {value:12}  {}", to_single_line(&term.term)));
            print_attributes(term, &format!("      {:12}    ", ""), output);
        }
    }
    for (part, term) in trace.parts() {
        let indent = "  ".repeat(part.depth);
        let prefix =
            format!("      {:12}  {indent}{}", part.value.name(), "NOT ".repeat(part.negations));
        match term {
            Some(term) => {
                output.print_line(format_args!("{prefix}{}", to_single_line(&term.term)));
                print_attributes(term, &format!("      {:12}    {indent}", ""), output);
            }
            None if part.kind == PartKind::All => output.print_line(format_args!("{prefix}all of")),
            None => output.print_line(format_args!("{prefix}any of")),
        }
    }
    if trace.omitted > 0 {
        output.print_line(format_args!("      and {} more", pluralize(trace.omitted, "term")));
    }
}

fn print_attributes(term: &TermTrace, indent: &str, output: &mut Output) {
    for (name, values) in &term.read {
        let values: Vec<_> = values.iter().map(ToString::to_string).collect();
        output.print_line(format_args!("{indent}{name} is {}", values.join(", ")));
    }
    for name in &term.missing {
        output.print_line(format_args!("{indent}{name} is missing"));
    }
}
