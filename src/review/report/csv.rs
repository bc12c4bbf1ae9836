//! Writes the rows of a report as CSV.

use std::borrow::Cow;

use super::{Flag, Row};
use crate::text::spreadsheet::{Cell, CsvOutput, CsvPrinter};
use crate::text::to_single_line;

/// Separates the groups on the path from a principal to an assignee.
pub const GROUP_SEPARATOR: &str = " > ";
const HEADERS: [&str; 15] = [
    "principal",
    "name",
    "displayName",
    "type",
    "role",
    "scope",
    "assignment",
    "through",
    "throughNames",
    "condition",
    "startDateTime",
    "endDateTime",
    "file",
    "line",
    "flags",
];

const USAGE_HEADERS: [&str; 3] = ["uses", "lastUsed", "suggestion"];

pub struct CsvRowPrinter {
    pub csv: CsvPrinter,
    // These buffers save three allocations for each row.
    through: String,
    through_names: String,
    flags: String,
}

impl CsvRowPrinter {
    pub fn start(has_usage: bool, output: &mut impl CsvOutput) -> Self {
        let headers = [&HEADERS[..], if has_usage { &USAGE_HEADERS } else { &[] }].concat();
        Self {
            csv: CsvPrinter::start(&headers, output),
            through: String::new(),
            through_names: String::new(),
            flags: String::new(),
        }
    }

    pub fn print(&mut self, row: &Row<'_>, output: &mut impl CsvOutput) {
        join_into(&mut self.through, row.through.iter().map(Cow::as_ref), GROUP_SEPARATOR);
        let names = row.through_names.iter().map(Cow::as_ref);
        join_into(&mut self.through_names, names, GROUP_SEPARATOR);
        join_into(&mut self.flags, row.flags.iter().map(Flag::name), " ");
        let condition = row.condition.as_deref().map(to_single_line);
        let cells: [Cell<'_>; HEADERS.len()] = [
            Cell::Text(&row.principal),
            Cell::Text(row.name.as_deref().unwrap_or_default()),
            Cell::Text(row.display_name.as_deref().unwrap_or_default()),
            Cell::Text(&row.kind),
            Cell::Text(&row.role),
            Cell::Text(&row.scope),
            Cell::Text(&row.assignment),
            Cell::Text(&self.through),
            Cell::Text(&self.through_names),
            Cell::Text(condition.as_deref().unwrap_or_default()),
            Cell::Text(row.start_date_time.as_deref().unwrap_or_default()),
            Cell::Text(row.end_date_time.as_deref().unwrap_or_default()),
            Cell::Text(&row.file),
            Cell::Number(row.line.into()),
            Cell::Text(&self.flags),
        ];
        let usage = row.usage.iter().flat_map(|usage| {
            let last_used = usage.last_used.as_deref().unwrap_or_default();
            [Cell::Number(usage.uses), Cell::Text(last_used), Cell::Text(usage.suggestion)]
        });
        self.csv.print_row(cells.into_iter().chain(usage), output);
    }
}

fn join_into<'t>(joined: &mut String, items: impl Iterator<Item = &'t str>, separator: &str) {
    joined.clear();
    for (position, item) in items.enumerate() {
        if position > 0 {
            joined.push_str(separator);
        }
        joined.push_str(item);
    }
}
