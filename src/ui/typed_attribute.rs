//! Parses an attribute as people type it: as on the command line, or as a condition writes it.

use crate::condition::{Attributes, Source, attribute_name};
use crate::text::case;

const HELP: &str = "write an attribute as `resource.NAME=VALUE` or as `@Resource[NAME]=VALUE`, with resource, request, principal or environment";

#[derive(Debug, PartialEq)]
pub struct TypedName<'t> {
    pub source: Source,
    /// The name without its suffix.
    pub name: &'t str,
    /// Whether the name ended in `&$keys$&`, so that its value is one key of the object `name`.
    pub is_key_list: bool,
    /// Whether the name ended in `<$key_case_sensitive$>`.
    pub is_case_sensitive: bool,
}

impl<'t> TypedName<'t> {
    pub fn parse(text: &'t str) -> Result<Self, &'static str> {
        let text = text.trim();
        let parts = match text.strip_suffix(']') {
            Some(rest) if is_bracketed(text) => rest.trim_start_matches('@').split_once('['),
            _ => text.split_once('.'),
        };
        let (source, name) = parts.ok_or(HELP)?;
        let source = Source::from_condition_word(source.trim()).ok_or(HELP)?;
        let name = name.trim();
        let object = attribute_name::strip_keys_suffix(name);
        let exact_name = attribute_name::strip_case_suffix(name);
        Ok(Self {
            source,
            name: object.or(exact_name).unwrap_or(name),
            is_key_list: object.is_some(),
            is_case_sensitive: exact_name.is_some(),
        })
    }

    /// Returns whether a condition with one of the two names reads a value that is given for the other.
    pub fn shares_values_with(&self, other: &Self) -> bool {
        let key = |typed: &Self| typed.name.split_once(':').map(|(_, key)| key);
        let has_other_key =
            self.is_case_sensitive && other.is_case_sensitive && key(self) != key(other);
        let has_same_name =
            self.source == other.source && case::fold(self.name) == case::fold(other.name);
        has_same_name && !has_other_key && self.is_key_list == other.is_key_list
    }

    /// Returns whether `attributes` has a value that a condition with this name might read.
    pub fn is_in(&self, attributes: &Attributes) -> bool {
        let folded = case::fold(self.name);
        let key_prefix = format!("{folded}:");
        attributes.iter().any(|(source, name, values)| {
            let name = case::fold(name);
            let is_read =
                if self.is_key_list { name.starts_with(&key_prefix) } else { name == folded };
            source == self.source && is_read && !values.is_empty()
        })
    }
}

/// Returns whether `text` starts as `@Resource[` does, and not as `resource.` does.
fn is_bracketed(text: &str) -> bool {
    text.find(['.', '[', '=']).is_some_and(|position| text[position..].starts_with('['))
}

/// Splits `NAME=VALUE`.
pub fn split(text: &str) -> Result<(&str, &str), &'static str> {
    // A name in brackets may itself have a `=`.
    let name_end = if is_bracketed(text) { text.find(']').ok_or(HELP)? } else { 0 };
    let (name, value) = text.split_at(name_end + text[name_end..].find('=').ok_or(HELP)?);
    Ok((name, &value[1..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(typed: &str) -> Result<(TypedName<'_>, &str), &'static str> {
        let (name, value) = split(typed)?;
        Ok((TypedName::parse(name)?, value))
    }

    #[test]
    fn every_spelling_gives_the_name_that_a_request_sends() {
        for (typed, name, is_key_list, value) in [
            ("principal.amount =250", "amount", false, "250"),
            ("principal.a[0]=1", "a[0]", false, "1"),
            ("@Principal[a=b] =c=d", "a=b", false, "c=d"),
            ("Subject [ a.b ]=c", "a.b", false, "c"),
            (
                "@principal[A.B/tags:Project<$key_case_sensitive$>]=x",
                "A.B/tags:Project",
                false,
                "x",
            ),
            ("principal.tags&$keys$&=Project", "tags", true, "Project"),
        ] {
            let is_case_sensitive = typed.contains("<$");
            let expected =
                TypedName { source: Source::Principal, name, is_key_list, is_case_sensitive };
            assert_eq!(parse(typed), Ok((expected, value)));
        }
        for typed in ["amount=1", "@Resource[amount=1", "resource.amount"] {
            assert!(parse(typed).is_err(), "{typed}");
        }
    }
}
