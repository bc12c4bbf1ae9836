//! Writes to standard output and standard error. Except in the `print_raw` functions, control
//! characters are escaped, so that text from a policy or a request cannot control the terminal.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::time::Duration;

use clap::builder::styling::{AnsiColor, Style};
use serde::Serialize;

use super::table::TextTable;
use crate::api::ApiResponse;
use crate::host::LockWaitOptions;
use crate::text::printable;
use crate::text::spreadsheet::CsvOutput;

pub const SUCCESS_STYLE: Style = AnsiColor::Green.on_default().bold();
pub const FAILURE_STYLE: Style = AnsiColor::Red.on_default().bold();
pub const BOLD_STYLE: Style = Style::new().bold();
pub const PLAIN_STYLE: Style = Style::new();

#[derive(Clone, Copy, PartialEq)]
pub enum OutputFormat {
    Text,
    Json,
    Csv,
}

/// Buffered standard output. Printing never fails: [`Output::finish`] reports any write error.
pub struct Output {
    format: OutputFormat,
    has_colour: bool,
    stdout: BufWriter<io::Stdout>,
    /// The first write error. Once it is set, nothing more is written.
    write_error: Option<io::Error>,
    /// Whether the command changed any file. A script takes exit status 2 to mean that the command
    /// had no effect, so once this flag is set, a failure to print is only a warning.
    pub has_changed_files: bool,
}

pub fn has_colour(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

impl Output {
    pub fn new(format: OutputFormat) -> Self {
        Self {
            format,
            has_colour: has_colour(&io::stdout()),
            stdout: BufWriter::new(io::stdout()),
            write_error: None,
            has_changed_files: false,
        }
    }

    pub fn format(&self) -> OutputFormat {
        self.format
    }

    /// Applies `--csv`. clap does not notice the conflict if `--json` comes before the subcommand.
    pub fn choose_csv(&mut self) -> Result<(), &'static str> {
        if self.wants_json() {
            return Err("--csv cannot be used with --json");
        }
        self.format = OutputFormat::Csv;
        Ok(())
    }

    pub fn wants_json(&self) -> bool {
        self.format == OutputFormat::Json
    }

    pub fn is_terminal(&self) -> bool {
        self.stdout.get_ref().is_terminal()
    }

    /// Prints bytes without escaping them. Use it only for text that is already escaped.
    pub fn print_raw(&mut self, bytes: &[u8]) {
        if self.write_error.is_none() {
            self.write_error = self.stdout.write_all(bytes).err();
        }
    }

    pub fn print_json(&mut self, value: &impl Serialize) {
        self.print_raw(&ApiResponse::json(value).body);
    }

    pub fn print_line(&mut self, text: impl Display) {
        self.print_styled_line(PLAIN_STYLE, "", text);
    }

    /// Prints a line made of `prefix`, in `style`, followed by `rest`, unstyled.
    pub fn print_styled_line(&mut self, style: Style, prefix: &str, rest: impl Display) {
        let style = if self.has_colour { style } else { PLAIN_STYLE };
        let line = format!("{style}{}{style:#}{}", printable(prefix), printable(&rest.to_string()));
        self.print_raw(format!("{}\n", line.trim_end()).as_bytes());
    }

    /// Prints a table, or nothing if there are no rows.
    pub fn print_table<const N: usize>(
        &mut self,
        headers: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) {
        let table = TextTable::new(headers, rows);
        if table.is_empty() {
            return;
        }
        self.print_styled_line(BOLD_STYLE, &table.header_line(), "");
        for line in table.lines() {
            self.print_line(line);
        }
    }

    /// Prints notes to standard error. Flushes standard output first, so that the notes appear
    /// after the result.
    pub fn print_notes(&mut self, notes: &[String]) {
        self.flush();
        for note in notes {
            print_to_stderr(&format!("note: {note}"));
        }
    }

    pub fn flush(&mut self) {
        if self.write_error.is_none() {
            self.write_error = self.stdout.flush().err();
        }
    }

    /// Returns whether a write has failed, for example because the reader closed the pipe.
    pub fn has_failed(&self) -> bool {
        self.write_error.is_some()
    }

    /// Flushes the output, and returns the first write error. A broken pipe is not an error, since
    /// a reader such as `head` closes the pipe on purpose.
    pub fn finish(&mut self) -> io::Result<()> {
        self.flush();
        match self.write_error.take() {
            Some(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error),
            _ => Ok(()),
        }
    }
}

impl CsvOutput for Output {
    fn write_csv(&mut self, bytes: &[u8]) {
        self.print_raw(bytes);
    }

    fn write_note(&mut self, note: String) {
        self.print_notes(&[note]);
    }
}

/// Prints a line without escaping it. Use it only for text that is already escaped.
pub fn print_raw_to_stderr(text: &str) {
    // If standard error cannot be written, there is nowhere to report that.
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn print_to_stderr(text: &str) {
    print_raw_to_stderr(&printable(text));
}

/// Returns options that wait up to `timeout` for a directory lock, and report the wait on standard
/// error.
pub fn lock_wait(timeout: Duration) -> LockWaitOptions {
    LockWaitOptions { timeout, announce: print_to_stderr }
}

pub fn print_error(text: &str) {
    let style = if has_colour(&io::stderr()) { FAILURE_STYLE } else { PLAIN_STYLE };
    print_raw_to_stderr(&format!("{style}error{style:#}: {}", printable(text)));
}
