//! Small HTML components: headings, notices, empty states and lists of diagnostics.

use maud::{Markup, html};

use crate::diagnostic::{Diagnostic, Excerpt};

/// Only this many diagnostics are listed. For the rest, the page refers the user to `rbacd
/// validate`.
const MAX_DIAGNOSTICS: usize = 20;

pub fn heading_with_count(title: &str, count: usize) -> Markup {
    html! { h2 { (title) " " span.count { (count) } } }
}

pub fn table_header(headings: &[&str]) -> Markup {
    html! { thead { tr { @for heading in headings { th scope="col" { (heading) } } } } }
}

/// Renders several caveats as one notice, or nothing if there are none.
pub fn note_list(title: &str, notes: impl ExactSizeIterator<Item = Markup>) -> Markup {
    html! {
        @if notes.len() > 0 {
            div.notice.warn { strong { (title) } ul { @for note in notes { li { (note) } } } }
        }
    }
}

pub fn empty_state(message: &str) -> Markup {
    html! { p.empty { (message) } }
}

/// Renders an error message, worded as a command would print it after `error:`.
pub fn error_notice(message: &str) -> Markup {
    html! { p.notice.bad role="alert" { (sentence(message)) } }
}

/// Renders a command-line message as a sentence, with text in backticks shown as code.
pub fn sentence(message: &str) -> Markup {
    sentence_with(message, |text| html! { (text) })
}

/// Renders a message like [`sentence`], passing each part through `render_part`. The first letter
/// is capitalized unless the message starts with code, because ids are case-sensitive.
pub fn sentence_with(text: &str, render_part: impl Fn(&str) -> Markup) -> Markup {
    html! { span.sentence.capital[!text.starts_with('`')] { (render_code_spans(text, render_part)) } }
}

/// Renders text between backticks as code. Every part, code or not, goes through `render_part`.
fn render_code_spans(text: &str, render_part: impl Fn(&str) -> Markup) -> Markup {
    // An odd number of backticks means that a quoted name contains one. Splitting would drop that
    // backtick and turn the following words into code, so render the text as it is.
    if text.matches('`').count() % 2 == 1 {
        return render_part(text);
    }
    html! {
        @for (position, part) in text.split('`').enumerate() {
            @if position % 2 == 1 { code { (render_part(part)) } } @else { (render_part(part)) }
        }
    }
}

pub fn file_location(file: &str, line: u32) -> Markup {
    html! { span.place { (file) wbr; ":" (line) } }
}

pub fn diagnostic_list<'d>(diagnostics: impl Iterator<Item = &'d Diagnostic>) -> Markup {
    let diagnostics: Vec<_> = diagnostics.collect();
    html! {
        ul.diagnostics {
            @for diagnostic in diagnostics.iter().take(MAX_DIAGNOSTICS) {
                li {
                    @if diagnostic.line > 0 { (file_location(&diagnostic.file, diagnostic.line)) } @else if !diagnostic.file.is_empty() { span.place { (diagnostic.file) } }
                    (sentence(&diagnostic.message))
                    @if let Some(excerpt) = &diagnostic.excerpt { span { (marked_excerpt(excerpt)) } }
                    span.quiet { (sentence(&diagnostic.help)) }
                }
            }
            @if diagnostics.len() > MAX_DIAGNOSTICS {
                li { span { "And " (diagnostics.len() - MAX_DIAGNOSTICS) " more, which " code { "rbacd validate" } " lists." } }
            }
        }
    }
}

/// Renders a condition with the part that has the problem highlighted.
fn marked_excerpt(Excerpt { text, span }: &Excerpt) -> Markup {
    let part = |range: std::ops::Range<usize>| {
        text.get(range).unwrap_or_default().replace(['\n', '\r', '\t'], " ")
    };
    html! { code.condition { (part(0..span.start)) mark { (part(span.clone())) } (part(span.end..text.len())) } }
}

pub fn error_list(diagnostics: &[Diagnostic]) -> Markup {
    diagnostic_list(diagnostics.iter().filter(|diagnostic| diagnostic.is_error()))
}
