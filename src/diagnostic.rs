//! Errors and warnings about a policy directory, with their locations, and a collection that sorts
//! and merges them for display.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Range;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::text::printable;

/// An error rejects the whole directory; a warning does not.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
}

/// The stable name of a kind of problem.
// Add new codes at the end: `store/format1/header.rs` relies on the order of the variants.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Code {
    Unreadable,
    NoPolicy,
    EmptyFile,
    BadLink,
    Limit,
    Unsettled,
    BadEncoding,
    BadJson,
    RepeatedKey,
    WrongType,
    MissingField,
    ConflictingField,
    MisspeltKey,
    MisplacedKey,
    UnknownKey,
    UnknownKind,
    ArmTemplate,
    FlattenedList,
    BadScope,
    BadTime,
    BadCondition,
    BadTest,
    FailedTest,
    EmptyDeny,
    UnknownRole,
    AmbiguousRole,
    ReservedRoleId,
    ConflictingId,
    ConflictingName,
    ConflictingPrincipal,
    BorrowedName,
    MailGroup,
    BadHierarchy,
    BadAssignableScopes,
    OutsideAssignableScopes,
    DataActionsAtManagementGroup,
    SharedRoleName,
    WrongPlane,
    MixedOperators,
    LegacyEncoding,
    MissingPages,
    GrantsNothing,
    ClassicAdministrator,
    UnassignableRole,
    SeveralWildcards,
    MatchesNothing,
    UselessExclusion,
    ExclusionGrantedElsewhere,
    PointlessCondition,
    UnguardedAttribute,
    Lapsed,
    ChildlessManagementGroup,
    EmptySegment,
    SimilarIds,
    UnknownDeniedPrincipal,
    MissingAccountEnabled,
    FlatBuiltInRole,
    WiderBuiltInRole,
    ShadowedRole,
    UnreadFile,
    UnlistedMembers,
    UnknownOperation,
    UncataloguedProvider,
    GuardMatchesNothing,
    MalformedScope,
    MisnamedPrincipal,
    DiffersFromAzure,
    ConflictingResource,
    VacuousTest,
    UnknownAttribute,
    ConditionAlwaysTrue,
    ConditionNeverTrue,
    BadProfile,
    BadEligibility,
    WeakGuardrail,
}

impl fmt::Display for Code {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

/// A problem in a policy directory, with its location and a suggested fix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Diagnostic {
    pub severity: Severity,
    pub code: Code,
    /// The file's path, relative to the policy directory. `.` means the directory itself.
    pub file: String,
    pub line: u32,
    /// The column, counted in characters from 1.
    pub column: u32,
    pub message: String,
    pub help: String,
    /// The condition that has the problem, if the problem is in a condition.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub excerpt: Option<Box<Excerpt>>,
    /// The number of similar diagnostics that were merged into this one.
    #[serde(skip)]
    similar_count: usize,
}

/// The text of a condition, and the range of bytes in it that has the problem.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Excerpt {
    pub text: String,
    pub span: Range<usize>,
}

impl Diagnostic {
    /// Creates an error about the whole directory. Use [`Self::with_location`] to point at a file.
    pub fn error(code: Code, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            code,
            file: ".".into(),
            line: 1,
            column: 1,
            message: message.into(),
            help: help.into(),
            excerpt: None,
            similar_count: 0,
        }
    }

    pub fn warning(code: Code, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(code, message, help) }
    }

    pub fn with_location(self, file: &str, line: u32, column: u32) -> Self {
        Self { file: file.into(), line, column, ..self }
    }

    /// Attaches the text of a condition, and the range of bytes in it that has the problem.
    pub fn with_excerpt(self, text: &str, span: Range<usize>) -> Self {
        Self { excerpt: Some(Excerpt { text: text.into(), span }.into()), ..self }
    }

    /// Makes this diagnostic also stand for `similar_count` similar ones.
    pub fn with_similar_count(self, similar_count: usize) -> Self {
        Self { similar_count, ..self }
    }

    pub fn into_warning(self) -> Self {
        Self { severity: Severity::Warning, ..self }
    }

    /// Points the diagnostic at a whole file, which is represented as line 1, column 1.
    pub fn with_file(self, file: &str) -> Self {
        self.with_location(file, 1, 1)
    }

    /// Returns whether the location is a position inside a file, as opposed to a whole file or
    /// directory. Line 1, column 1 is used for both, so there the answer depends on `self.code`.
    pub fn points_inside_file(&self) -> bool {
        let may_be_about_whole_file = matches!(
            self.code,
            Code::Unreadable
                | Code::BadLink
                | Code::EmptyFile
                | Code::BadEncoding
                | Code::LegacyEncoding
                | Code::UnreadFile
                | Code::Limit
        );
        let is_at_start = self.line == 1 && self.column == 1;
        self.file != "." && !(may_be_about_whole_file && is_at_start)
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { severity, code, file, line, column, message, .. } = self;
        write!(out, "{}:{line}:{column}: ", printable(file))?;
        severity.serialize(&mut *out)?;
        write!(out, "[{code}]: {}", printable(message))
    }
}

/// A collection of diagnostics. Only a limited number are kept for each code and the rest are
/// counted, so a file with a million errors uses no more memory than one with a thousand.
#[derive(Clone, Debug, Default)]
pub struct Diagnostics {
    by_kind: BTreeMap<DiagnosticKind, Vec<Diagnostic>>,
    /// The codes of the lints that stopped early at a limit, and so may have missed warnings.
    incomplete_lints: BTreeSet<Code>,
    /// The files that were given a diagnostic, whether it was kept or only counted.
    files: BTreeSet<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct DiagnosticKind {
    severity: Severity,
    code: Code,
}

impl Diagnostics {
    const MAX_ERRORS_PER_CODE: usize = 1000;
    const MAX_WARNINGS_PER_CODE: usize = 9;
    /// If more than this many warnings have one code, they are merged into one.
    const MAX_UNMERGED_WARNINGS: usize = 3;

    pub fn add(&mut self, diagnostic: Diagnostic) {
        let max_kept = if diagnostic.is_error() {
            Self::MAX_ERRORS_PER_CODE
        } else {
            Self::MAX_WARNINGS_PER_CODE
        };
        let kind = DiagnosticKind { severity: diagnostic.severity, code: diagnostic.code };
        if !self.files.contains(&diagnostic.file) {
            self.files.insert(diagnostic.file.clone());
        }
        let kept = self.by_kind.entry(kind).or_default();
        if kept.len() < max_kept {
            kept.push(diagnostic);
        } else if let Some(last) = kept.last_mut() {
            last.similar_count += 1 + diagnostic.similar_count;
        }
    }

    pub fn add_all(&mut self, other: &Self) {
        for diagnostic in other.by_kind.values().flatten() {
            self.add(diagnostic.clone());
        }
        self.incomplete_lints.extend(&other.incomplete_lints);
        self.files.extend(other.files.iter().cloned());
    }

    pub fn is_empty(&self) -> bool {
        self.by_kind.is_empty()
    }

    pub fn files(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(String::as_str)
    }

    pub fn mark_lint_incomplete(&mut self, code: Code) {
        self.incomplete_lints.insert(code);
    }

    pub fn incomplete_lints(&self) -> impl Iterator<Item = Code> {
        self.incomplete_lints.iter().copied()
    }

    pub fn has_errors(&self) -> bool {
        self.by_kind.keys().any(|kind| kind.severity == Severity::Error)
    }

    /// Returns the diagnostics in display order: errors first, and then by location. Removes
    /// duplicates, and merges warnings whose code occurs often.
    pub fn report(&self) -> Vec<Diagnostic> {
        let mut report = Vec::new();
        for (kind, kept) in &self.by_kind {
            let mut same_kind = kept.clone();
            same_kind.sort_by(compare_for_display);
            same_kind.dedup();
            if kind.severity == Severity::Warning && same_kind.len() > Self::MAX_UNMERGED_WARNINGS {
                let first = same_kind.remove(0);
                report.push(merge_similar(first, &same_kind));
            } else {
                report.append(&mut same_kind);
            }
        }
        for diagnostic in &mut report {
            if diagnostic.similar_count > 0 {
                diagnostic.message += &format!(" (and {} more like it)", diagnostic.similar_count);
                diagnostic.similar_count = 0;
            }
        }
        report.sort_by(compare_for_display);
        report
    }
}

fn compare_for_display(one: &Diagnostic, other: &Diagnostic) -> Ordering {
    one.severity
        .cmp(&other.severity)
        .then_with(|| one.file.cmp(&other.file))
        .then(one.line.cmp(&other.line))
        .then(one.column.cmp(&other.column))
}

/// Merges `others` into `first`, and lists their locations in its help text.
fn merge_similar(mut first: Diagnostic, others: &[Diagnostic]) -> Diagnostic {
    let mut locations = Vec::new();
    for other in others {
        locations.push(format!("{}:{}", other.file, other.line));
        first.similar_count += 1 + other.similar_count;
    }
    locations.dedup();
    first.help += &format!("; also at {}", locations.join(", "));
    // Some diagnostics were counted but not kept, so their locations are unknown.
    if first.similar_count > others.len() {
        first.help += ", …";
    }
    first
}

#[cfg(test)]
mod tests {
    use super::*;

    fn warnings_on_lines(last: u32) -> Diagnostics {
        let mut diagnostics = Diagnostics::default();
        for line in 1..=last {
            diagnostics.add(
                Diagnostic::warning(Code::Lapsed, "expired", "remove it")
                    .with_location("a", line, 1),
            );
        }
        diagnostics
    }

    fn error_at(file: &str, line: u32) -> Diagnostic {
        Diagnostic::error(Code::BadJson, "bad", "fix it").with_location(file, line, 1)
    }

    #[test]
    fn report_lists_errors_first_by_location_without_duplicates() {
        let mut diagnostics = warnings_on_lines(1);
        assert!(!diagnostics.has_errors());
        for error in [error_at("c", 1), error_at("b", 10), error_at("b", 9), error_at("c", 1)] {
            diagnostics.add(error);
        }
        assert!(diagnostics.has_errors());
        let lines: Vec<_> = diagnostics.report().iter().map(Diagnostic::to_string).collect();
        let expected = [
            "b:9:1: error[bad-json]: bad",
            "b:10:1: error[bad-json]: bad",
            "c:1:1: error[bad-json]: bad",
            "a:1:1: warning[lapsed]: expired",
        ];
        assert_eq!(lines, expected);
    }

    #[test]
    fn four_warnings_with_one_code_are_merged() {
        assert_eq!(warnings_on_lines(3).report().len(), 3);
        let report = warnings_on_lines(4).report();
        assert_eq!(report.len(), 1);
        assert_eq!(report[0].message, "expired (and 3 more like it)");
        assert_eq!(report[0].help, "remove it; also at a:2, a:3, a:4");
    }

    #[test]
    fn dropped_warnings_are_still_counted_after_add_all() {
        let mut merged = Diagnostics::default();
        merged.add_all(&warnings_on_lines(50));
        let report = merged.report();
        assert_eq!(report[0].message, "expired (and 49 more like it)");
        assert!(report[0].help.ends_with("a:8, a:9, …"), "{}", report[0].help);
    }

    #[test]
    fn errors_beyond_the_first_thousand_are_only_counted() {
        let mut diagnostics = Diagnostics::default();
        for line in 1..=1005 {
            diagnostics.add(error_at("a", line));
        }
        let report = diagnostics.report();
        assert_eq!(report.len(), 1000);
        assert_eq!(report[999].message, "bad (and 5 more like it)");
    }
}
