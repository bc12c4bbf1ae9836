//! Prints the rows of a report as CSV or as JSON, one at a time.

use std::ops::ControlFlow;

use serde::Serialize;

use super::suggestions::{UsageFields, UsageResult};
use crate::api::ApiResponse;
use crate::cli::output::Output;
use crate::review::report::{CsvRowPrinter, Report, Row};

pub enum RowPrinter {
    Csv(CsvRowPrinter),
    Json { has_rows: bool },
}

/// The fields of the JSON that follow the rows.
#[derive(Serialize)]
struct ReportEnd<'r> {
    notes: &'r [String],
    revision: &'r str,
    #[serde(flatten)]
    usage: Option<UsageFields<'r>>,
}

impl RowPrinter {
    pub fn start(has_usage: bool, output: &mut Output) -> Self {
        if output.wants_json() {
            output.print_raw(b"{\"rows\":[");
            return Self::Json { has_rows: false };
        }
        Self::Csv(CsvRowPrinter::start(has_usage, output))
    }

    pub fn print(&mut self, row: &Row<'_>, output: &mut Output) {
        match self {
            Self::Csv(printer) => printer.print(row, output),
            Self::Json { has_rows } => {
                if std::mem::replace(has_rows, true) {
                    output.print_raw(b",");
                }
                print_json_value(row, output);
            }
        }
    }

    pub fn finish(
        self,
        revision: &str,
        notes: &[String],
        usage: Option<&UsageResult<'_>>,
        output: &mut Output,
    ) {
        match self {
            Self::Csv(printer) => printer.csv.finish(output),
            Self::Json { .. } => {
                let end = ApiResponse::json(&ReportEnd {
                    notes,
                    revision,
                    usage: usage.map(UsageResult::json_fields),
                });
                // The fields continue the object that `start` opened, so their own `{` is left out.
                output.print_raw(b"],");
                output.print_raw(end.body.get(1..).unwrap_or_default());
            }
        }
        output.print_notes(notes);
    }

    /// Ends the output after an error. JSON is left unclosed, so that no parser accepts it.
    pub fn abandon(self, output: &mut Output) {
        if let Self::Csv(printer) = self {
            printer.csv.abandon(output);
        }
    }
}

fn print_json_value(value: &impl Serialize, output: &mut Output) {
    output.print_raw(ApiResponse::json(value).body.trim_ascii_end());
}

/// Prints every row of a report on a directory.
pub fn print_rows(
    report: &Report<'_>,
    revision: &str,
    usage: Option<&UsageResult<'_>>,
    output: &mut Output,
) {
    let mut printer = RowPrinter::start(usage.is_some(), output);
    report.visit_all_rows(|row| {
        printer.print(row, output);
        if output.has_failed() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let mut notes = report.notes();
    if let Some(usage) = usage {
        notes.push(usage.logs.describe());
        notes.extend(usage.notes());
    }
    printer.finish(revision, &notes, usage, output);
}
