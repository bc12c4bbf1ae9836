//! Prints events from the audit log as CSV.
//!
//! The columns come from the JSON schema of an event. Every field therefore has a column, and the
//! columns are the same whichever events are printed.

use serde_json::Value;

use crate::cli::output::Output;
use crate::store::audit::Event;
use crate::text::spreadsheet::{Cell, CsvPrinter};
use crate::text::to_single_line;

/// The one column that is not a field of an event.
const SUMMARY_COLUMN: &str = "summary";
/// The columns that a reader wants first. The others follow in alphabetical order.
const FIRST_COLUMNS: [&str; 12] = [
    "seq",
    "timestamp",
    "caller",
    "action",
    "kind",
    SUMMARY_COLUMN,
    "principalName",
    "principalId",
    "roleName",
    "scope",
    "detail",
    "commit",
];

pub struct AuditCsvPrinter {
    pub csv: CsvPrinter,
    columns: Vec<String>,
}

impl AuditCsvPrinter {
    pub fn start(output: &mut Output) -> Self {
        let schema = schemars::schema_for!(Event);
        let fields = schema.get("properties").and_then(Value::as_object).into_iter().flatten();
        let mut others = Vec::from_iter(fields.map(|(name, _)| name.as_str()));
        others.retain(|name| !FIRST_COLUMNS.contains(name));
        others.sort_unstable();
        let headers = [&FIRST_COLUMNS[..], &others].concat();
        let csv = CsvPrinter::start(&headers, output);
        Self { csv, columns: headers.into_iter().map(Into::into).collect() }
    }

    pub fn add_events(&mut self, events: &[Event], output: &mut Output) -> serde_json::Result<()> {
        for event in events {
            let mut fields = serde_json::to_value(event)?;
            fields[SUMMARY_COLUMN] = event.summary().into();
            let values = Vec::from_iter(self.columns.iter().map(|column| &fields[column]));
            let texts = Vec::from_iter(values.iter().map(|value| to_text(value)));
            let cells = values.iter().zip(&texts).map(|(value, text)| match value {
                Value::Bool(is_true) => Cell::Truth(*is_true),
                _ => value.as_u64().map_or(Cell::Text(text), Cell::Number),
            });
            self.csv.print_row(cells, output);
        }
        Ok(())
    }
}

fn to_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) if text.contains('\n') => to_single_line(text),
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(to_text)).join(", "),
        Value::Bool(_) | Value::Number(_) | Value::Object(_) => value.to_string(),
    }
}
