//! Parses the text between an attribute's brackets: a name, and an optional suffix such as
//! `&$keys$&`.

use super::operator::Operator;
use super::{AttributeSelection, Source};
use crate::text::case;

/// A condition reads `@Request[subOperation]` from a field of the request, and not from its attributes.
pub fn is_sub_operation(source: Source, name: &str) -> bool {
    source == Source::Request && name.eq_ignore_ascii_case("subOperation")
}

pub(super) struct AttributeName {
    /// The case-folded name, without its suffix. For [`AttributeSelection::Keys`] it ends in a
    /// colon, so `tags&$keys$&` is stored as `tags:`.
    pub folded: String,
    pub selection: AttributeSelection,
}

impl AttributeName {
    /// Splits the text into a name and its optional suffix. The error is a message for the user.
    pub fn parse(original: &str) -> Result<Self, &'static str> {
        if let Some(name) = strip_case_suffix(original) {
            let (_, key) = name
                .split_once(':')
                .ok_or("`<$key_case_sensitive$>` must follow a key, as in `name:Key`")?;
            return Ok(Self {
                folded: validate_and_fold(name)?,
                selection: AttributeSelection::ValuesOfKey(key.into()),
            });
        }
        if let Some(name) = strip_keys_suffix(original) {
            return Ok(Self {
                folded: validate_and_fold(name)? + ":",
                selection: AttributeSelection::Keys,
            });
        }
        Ok(Self { folded: validate_and_fold(original)?, selection: AttributeSelection::Values })
    }
}

pub fn strip_case_suffix(original: &str) -> Option<&str> {
    strip_suffix(original, "<$key_case_sensitive$>")
}

pub fn strip_keys_suffix(original: &str) -> Option<&str> {
    strip_suffix(original, "&$keys$&")
}

fn strip_suffix<'w>(original: &'w str, suffix: &str) -> Option<&'w str> {
    let name_length = original.len().checked_sub(suffix.len())?;
    let (name, end) = original.split_at_checked(name_length)?;
    if end.eq_ignore_ascii_case(suffix) { Some(name) } else { None }
}

fn validate_and_fold(name: &str) -> Result<String, &'static str> {
    if name.is_empty() {
        return Err("this attribute has no name");
    }
    // If a misspelt suffix were read as part of the name, the attribute would always be missing and
    // `NOT Exists` would always be true.
    if name.contains("<$") || name.contains("&$") {
        return Err("this attribute has a `<$` or `&$` that does not start a valid suffix");
    }
    Ok(case::fold(name).into_owned())
}

/// Returns whether `name`, the text between a `[` and the next `]`, seems to include more of the
/// condition because its own `]` was forgotten. Such an attribute would always be missing, which
/// makes a `NOT` around it always true.
pub fn has_missing_bracket(name: &str) -> bool {
    let name = name.trim();
    // The `]` may belong to a later attribute, as in `@Resource[a OR Exists @Resource[b]`. A tag's
    // key can contain a `[` too, so a `[` counts only if white space or one of the condition
    // language's symbols comes before it.
    if let Some((before, _)) = name.rsplit_once('[')
        && before.contains(|letter: char| letter.is_whitespace() || "@&|!()'".contains(letter))
    {
        return true;
    }
    // The `]` may also be inside a string literal, as in `@Resource[a StringEquals 'x]'`. The text
    // then contains the name of the operator or function that takes the literal.
    let mut later_words = name.split(|letter: char| !letter.is_alphanumeric()).skip(1);
    let takes_a_string = |word: &str| {
        Operator::is_comparison_name(word)
            || word.eq_ignore_ascii_case("ActionMatches")
            || word.eq_ignore_ascii_case("SubOperationMatches")
    };
    name.contains(['\'', '[']) && later_words.any(takes_a_string)
}
