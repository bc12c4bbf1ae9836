//! Parses an attribute as people type it: as on the command line, or as a condition writes it.

use crate::condition::Source;
use crate::policy::AttributeArgument;

const HELP: &str = "write an attribute as `resource.NAME=VALUE` or as `@Resource[NAME]=VALUE`, with resource, request, principal or environment";
const CASE_SUFFIX: &str = "<$key_case_sensitive$>";
const KEYS_SUFFIX: &str = "&$keys$&";

/// Parses `NAME = VALUE`.
pub fn parse(text: &str) -> Result<AttributeArgument, &'static str> {
    // A name in brackets may itself have a `=`.
    let name_end = if text.starts_with('@') { text.find(']') } else { Some(0) };
    let name_end = name_end.ok_or(HELP)?;
    let (name, value) = text.split_at(name_end + text[name_end..].find('=').ok_or(HELP)?);
    from_field(name, &value[1..])
}

/// For `tags&$keys$&`, the value is a key, so the result is the attribute `tags:KEY`.
pub fn from_field(name: &str, value: &str) -> Result<AttributeArgument, &'static str> {
    let name = name.trim();
    let value = value.trim();
    let parts = match name.strip_prefix('@') {
        Some(rest) => rest.strip_suffix(']').and_then(|rest| rest.split_once('[')),
        None => name.split_once('.'),
    };
    let (source, name) = parts.ok_or(HELP)?;
    let source = Source::from_name(source.trim()).ok_or(HELP)?;
    if let Some(object) = strip_suffix(name, KEYS_SUFFIX) {
        return Ok(AttributeArgument {
            source,
            name: format!("{object}:{value}"),
            value: String::new(),
        });
    }
    let name = strip_suffix(name, CASE_SUFFIX).unwrap_or(name);
    Ok(AttributeArgument { source, name: name.into(), value: value.into() })
}

fn strip_suffix<'n>(name: &'n str, suffix: &str) -> Option<&'n str> {
    let (start, end) = name.split_at_checked(name.len().checked_sub(suffix.len())?)?;
    end.eq_ignore_ascii_case(suffix).then_some(start)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_name_that_a_request_sends() {
        for (typed, name, value) in [
            ("resource.amount = 250", "amount", "250"),
            ("@Resource[a=b] = c=d", "a=b", "c=d"),
            ("@resource[A.B/tags:Project<$key_case_sensitive$>]=x", "A.B/tags:Project", "x"),
            ("resource.tags&$keys$&=Project", "tags:Project", ""),
        ] {
            let attribute = parse(typed).unwrap();
            assert_eq!(
                (attribute.source, &*attribute.name, &*attribute.value),
                (Source::Resource, name, value)
            );
        }
        for typed in ["amount=1", "@Resource[amount=1", "resource.amount"] {
            assert!(parse(typed).is_err(), "{typed}");
        }
    }
}
