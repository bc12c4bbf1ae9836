//! Prints CSV that a spreadsheet shows as it was written.
//!
//! A spreadsheet guesses the type of each cell, whether or not the cell is quoted. It would run
//! `=1+1`, and turn `007` into 7. Text that it could take for anything but text therefore gets a
//! leading apostrophe.

use std::fmt::Write;

use super::{guid, printable};

/// Without a byte-order mark, Excel reads the file in the system's legacy encoding.
const BYTE_ORDER_MARK: char = '\u{feff}';
/// The number of rows in a sheet of Excel or LibreOffice.
const MAX_SHEET_ROWS: u64 = 1 << 20;
/// A cell in Excel holds 32,767 UTF-16 units, and text never has more of those than it has bytes.
const MAX_CELL_BYTES: usize = 32_000;
const FLUSH_BYTES: usize = 64 << 10;

/// The words that can be part of a number, a time or a date in English.
const NUMERIC_WORDS: [&str; 6] = ["e", "t", "a", "p", "am", "pm"];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

#[derive(Clone, Copy)]
pub enum Cell<'t> {
    Text(&'t str),
    Number(u64),
    Truth(bool),
}

/// Where a [`CsvPrinter`] sends its text, in pieces.
pub trait CsvOutput {
    fn write_csv(&mut self, bytes: &[u8]);
    /// Receives a remark for the user, which is not part of the CSV.
    fn write_note(&mut self, note: String);
}

pub struct CsvPrinter {
    buffer: String,
    /// The latest text in each column. Consecutive rows repeat most of their cells, and comparing
    /// a cell is several times faster than encoding it.
    columns: Vec<EncodedText>,
    row_count: u64,
}

#[derive(Clone, Default)]
struct EncodedText {
    text: String,
    encoded: String,
}

impl CsvPrinter {
    pub fn start(headers: &[&str], output: &mut impl CsvOutput) -> Self {
        let columns = vec![EncodedText::default(); headers.len()];
        let mut printer = Self { buffer: BYTE_ORDER_MARK.into(), columns, row_count: 0 };
        printer.print_row(headers.iter().copied().map(Cell::Text), output);
        printer
    }

    /// Prints one row, which must have a cell for each header.
    pub fn print_row<'t>(
        &mut self,
        cells: impl IntoIterator<Item = Cell<'t>>,
        output: &mut impl CsvOutput,
    ) {
        for (cell, latest) in cells.into_iter().zip(&mut self.columns) {
            match cell {
                Cell::Text(text) => self.buffer += latest.encode(text),
                // Writing to a string cannot fail.
                Cell::Number(number) => _ = write!(self.buffer, "{number}"),
                Cell::Truth(is_true) => self.buffer += if is_true { "true" } else { "false" },
            }
            self.buffer.push(',');
        }
        self.buffer.pop();
        self.buffer += "\r\n";
        self.row_count += 1;
        if self.buffer.len() >= FLUSH_BYTES {
            self.flush(output);
        }
    }

    pub fn finish(mut self, output: &mut impl CsvOutput) {
        self.flush(output);
        if self.row_count > MAX_SHEET_ROWS {
            output.write_note(format!(
                "the CSV has {} lines, and a spreadsheet shows only the first 1,048,576; select fewer rows",
                self.row_count
            ));
        }
    }

    /// Ends the CSV after an error. CSV has no closing syntax, so a last row tells whoever opens
    /// the file that it was cut short.
    pub fn abandon(mut self, output: &mut impl CsvOutput) {
        let warning = Cell::Text("INCOMPLETE: an error stopped rbacd here, so rows are missing");
        self.print_row([warning].into_iter().chain(std::iter::repeat(Cell::Text(""))), output);
        self.flush(output);
    }

    fn flush(&mut self, output: &mut impl CsvOutput) {
        output.write_csv(self.buffer.as_bytes());
        self.buffer.clear();
    }
}

impl EncodedText {
    fn encode(&mut self, text: &str) -> &str {
        if text.is_empty() {
            return "";
        }
        if self.text != text {
            text.clone_into(&mut self.text);
            self.encoded.clear();
            encode_text(text, &mut self.encoded);
        }
        &self.encoded
    }
}

/// Appends `text` as a cell. Text is always quoted, because LibreOffice may be set to split cells
/// at semicolons or spaces too.
fn encode_text(text: &str, encoded: &mut String) {
    encoded.push('"');
    if needs_apostrophe(text) {
        encoded.push('\'');
    }
    if is_plain(text) {
        encoded.push_str(text);
    } else {
        encode_special_characters(text, encoded);
    }
    encoded.push('"');
}

fn is_plain(text: &str) -> bool {
    // The loop has no early exit, so that the compiler can vectorize it.
    let mut is_plain = text.len() <= MAX_CELL_BYTES;
    for byte in text.bytes() {
        is_plain &= (b' '..=b'~').contains(&byte) & (byte != b'"') & (byte != b';');
    }
    is_plain
}

fn encode_special_characters(text: &str, encoded: &mut String) {
    let text = printable(text);
    let max_length = encoded.len() + MAX_CELL_BYTES;
    for (position, character) in text.char_indices() {
        if encoded.len() >= max_length {
            return encoded.push_str("… (cut short; see --json)");
        }
        encoded.push(character);
        match character {
            '"' => encoded.push('"'),
            // Where the list separator is a semicolon, Excel starts a new cell here.
            ';' if starts_a_formula(&text[position + 1..]) => encoded.push('\''),
            _ => {}
        }
    }
}

/// Text that already starts with an apostrophe gets another, so that a program can always remove
/// the first one.
fn needs_apostrophe(text: &str) -> bool {
    text.starts_with('\'') || starts_a_formula(text) || may_be_converted(text)
}

fn starts_a_formula(text: &str) -> bool {
    let is_skipped =
        |character: char| character.is_whitespace() || character.is_control() || character == '"';
    text.trim_start_matches(is_skipped)
        .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠', '﹦', '﹢', '﹣', '﹫', '−'])
}

/// Returns whether a spreadsheet might convert the text to a number, a date, a time, a truth value
/// or an error value such as `#N/A`.
fn may_be_converted(text: &str) -> bool {
    let text = text.trim();
    let is_guid = text.len() == guid::DASHED_LENGTH && guid::parse(text).is_some();
    if is_guid || text.starts_with('/') {
        return false;
    }
    if text.starts_with('#') || ["true", "false"].iter().any(|word| word.eq_ignore_ascii_case(text))
    {
        return true;
    }
    let mut words = text.split(|character: char| !character.is_alphabetic());
    // Only a month can come before the first digit, so an id such as `a1` is safe.
    let may_start_a_value = words.next().is_some_and(|first| first.is_empty() || is_month(first));
    may_start_a_value && words.all(may_follow_a_digit) && text.contains(char::is_numeric)
}

fn may_follow_a_digit(word: &str) -> bool {
    word.is_empty()
        || is_month(word)
        || NUMERIC_WORDS.iter().any(|numeric| numeric.eq_ignore_ascii_case(word))
}

fn is_month(word: &str) -> bool {
    const SHORTEST_MONTH: usize = 3;
    let starts_with_word = |month: &&str| {
        month.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    word.len() >= SHORTEST_MONTH && MONTHS.iter().any(starts_with_word)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(text: &str) -> String {
        let mut encoded = String::new();
        encode_text(text, &mut encoded);
        encoded
    }

    #[test]
    fn formulas_numbers_and_dates_get_an_apostrophe() {
        let formulas = ["=1+1", "+a", "-a", "@a", "  =a", "\u{3000}＝a", "＠a", "'a", "#N/A"];
        let values = ["007", "1e5", " 1.5", "1-2", "5%", "$5", "(5)", "１２", "3:04 PM", "True"];
        for text in formulas.into_iter().chain(values).chain(["Mar 1", "SEPT2", "2030-01-31"]) {
            assert_eq!(encoded(text), format!("\"'{text}\""));
        }
    }

    #[test]
    fn ordinary_text_is_only_quoted() {
        let guid = "11111111-1111-4111-8111-111111111111";
        let time = "2030-01-31T17:00:00Z";
        for text in ["ana@a.org", "May", "Team 1", "/1/2", "a=b; c", "山田 太郎", "e1", guid, time]
        {
            assert_eq!(encoded(text), format!("\"{text}\""));
        }
    }

    #[test]
    fn no_character_ends_a_cell_or_starts_a_formula_within_it() {
        assert_eq!(encoded("a\",=b"), r#""a"",=b""#);
        assert_eq!(encoded("\t=a\r\n=b"), r#""'\t=a\r\n=b""#);
        assert_eq!(encoded("a;=b; \"@c"), r#""a;'=b;' ""@c""#);
    }

    #[test]
    fn a_cell_that_is_too_long_for_excel_is_cut_and_says_so() {
        for character in ["a", "é", "\"", "\n"] {
            let cell = encoded(&character.repeat(40_000));
            assert!(cell.len() < 32_767 && cell.ends_with("(cut short; see --json)\""));
        }
    }
}
