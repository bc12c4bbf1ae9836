//! Interprets file names: which files are policy, which are tests, and which are pages of an
//! export.
//!
//! An export is saved output of Azure's tools or APIs. The APIs return a long list one page at a
//! time, and each page may be saved as a file of its own.

/// The page number of a file whose name has no number. Such a file is the first page.
pub const UNNUMBERED: u32 = 0;

/// The file that marks a directory as written by an import.
pub const IMPORT_MARKER: &str = ".rbacd-import";

/// A file's position in an export that is split into pages, one file for each page.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ExportPage {
    pub series: PageSeries,
    /// The number in the file's name, or [`UNNUMBERED`].
    pub number: u32,
}

/// The export that a page belongs to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PageSeries {
    /// The members of a group: `GROUP.members.json`, `GROUP.members.2.json` and so on, in any
    /// directory.
    MembersOf(String),
    /// Any other export: `PATH.json`, `PATH.2.json` and so on.
    PathStem(String),
}

pub fn is_policy(name: &str) -> bool {
    let Some((_, extension)) = name.rsplit_once('.') else { return false };
    extension.eq_ignore_ascii_case("json") || extension.eq_ignore_ascii_case("jsonc")
}

pub fn is_test(name: &str) -> bool {
    stem(name).to_ascii_lowercase().ends_with(".test")
}

fn stem(name: &str) -> &str {
    name.rsplit_once('.').map_or("", |(stem, _)| stem)
}

impl ExportPage {
    pub fn from_file_name(name: &str) -> Self {
        if let Some(page) = Self::from_members_file_name(name) {
            return page;
        }
        if let Some((path_stem, suffix)) = stem(name).rsplit_once('.')
            && let Some(number) = parse_page_number(suffix)
        {
            return Self { series: PageSeries::PathStem(path_stem.into()), number };
        }
        Self { series: PageSeries::PathStem(stem(name).into()), number: UNNUMBERED }
    }

    /// Parses a name such as `GROUP.members.2.json`. Microsoft Graph's list of members does not say
    /// which group it belongs to, so the file name has to.
    fn from_members_file_name(name: &str) -> Option<Self> {
        const MEMBERS_SUFFIX: &str = ".members";
        let base_name = name.rsplit('/').next()?;
        let stem = stem(base_name);
        let suffix_start = stem.to_ascii_lowercase().rfind(MEMBERS_SUFFIX)?;
        let number = match &stem[suffix_start + MEMBERS_SUFFIX.len()..] {
            "" => UNNUMBERED,
            rest => parse_page_number(rest)?,
        };
        let group =
            crate::policy::principal::canonical_id(stem[..suffix_start].trim()).into_owned();
        Some(Self { series: PageSeries::MembersOf(group), number })
    }

    /// Checks whether `other` is the next page. The page after an unnumbered file may be numbered
    /// either 1 or 2.
    pub fn is_followed_by(&self, other: &Self) -> bool {
        if self.series != other.series {
            return false;
        }
        match self.number {
            UNNUMBERED => matches!(other.number, 1 | 2),
            number => number.checked_add(1) == Some(other.number),
        }
    }

    /// Returns the name to suggest for the file that contains the next page.
    pub fn next_file_name(&self) -> String {
        let number = match self.number {
            UNNUMBERED => 2,
            number => number.saturating_add(1),
        };
        match &self.series {
            PageSeries::MembersOf(group) => format!("{group}.members.{number}.json"),
            PageSeries::PathStem(path_stem) => format!("{path_stem}.{number}.json"),
        }
    }
}

/// Parses a page number that is written as `2`, `-2`, `.page2`, ` (2)` or similar.
fn parse_page_number(text: &str) -> Option<u32> {
    const SEPARATORS: [char; 6] = ['.', '-', '_', ' ', '(', ')'];
    let text = text.trim_matches(SEPARATORS).to_ascii_lowercase();
    let after_word = ["page", "part", "p"].iter().find_map(|word| text.strip_prefix(word));
    let digits = after_word.unwrap_or(&text).trim_start_matches(SEPARATORS);
    // `parse` alone would accept a sign.
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    digits.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn members_file_pages_accept_any_numbering_style() {
        let first = ExportPage::from_file_name("graph/team.members.json");
        for end in [".2", "-2", "_02", "2", " (2)", ".page2", "-Page-2", ".p1"] {
            assert!(
                first.is_followed_by(&ExportPage::from_file_name(&format!(
                    "team.Members{end}.JSON"
                ))),
                "{end}"
            );
        }
        for name in
            ["team.members.3.json", "other.members.2.json", "team.members.old.json", "team.2.json"]
        {
            assert!(!first.is_followed_by(&ExportPage::from_file_name(name)), "{name}");
        }
    }

    #[test]
    fn next_page_is_a_numbered_file_in_the_same_directory() {
        assert_eq!(ExportPage::from_file_name("a/users.json").next_file_name(), "a/users.2.json");
        assert!(
            ExportPage::from_file_name("a/users.2.json")
                .is_followed_by(&ExportPage::from_file_name("a/users.3.json"))
        );
        assert!(
            !ExportPage::from_file_name("a/users.json")
                .is_followed_by(&ExportPage::from_file_name("b/users.2.json"))
        );
    }
}
