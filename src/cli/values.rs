//! Reads the values of flags. Each error says how to write one.

use std::time::{Duration, SystemTime};

use jiff::{Span, SpanRelativeTo};

use crate::condition::Source;
use crate::condition::sql::Dialect;
use crate::host::accounts;
use crate::text::Instant;

const WIDEST_MODE: u32 = 0o777;

/// `SOURCE.NAME=VALUE`
#[derive(Clone)]
pub struct AttributeFlag {
    pub source: Source,
    pub name: String,
    pub value: String,
}

pub fn duration(text: &str) -> Result<Duration, &'static str> {
    const HELP: &str = "write a number and a unit, such as 100ms, 30s, 5m, 2h or 1d";
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    let span: Span = text.parse().map_err(|_| HELP)?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).map_err(|_| HELP)?;
    Duration::try_from(signed).map_err(|_| HELP)
}

pub fn period(text: &str) -> Result<Duration, &'static str> {
    let period = duration(text)?;
    if period.is_zero() {
        return Err("it must be more than zero");
    }
    Ok(period)
}

/// A time, the start of a date in UTC, or a period from now.
pub fn end(text: &str) -> Result<Instant, String> {
    if let Some(time) = Instant::parse_loosely(text) {
        return Ok(time);
    }
    if let Some(midnight) = Instant::parse(&format!("{text}T00:00:00Z")) {
        return Ok(midnight);
    }
    if let Some(later) = from_now(text) {
        return Ok(later);
    }
    Err(format!(
        "write a time with its offset ({}), a date (2030-01-31) or a duration (8h)",
        Instant::EXAMPLE
    ))
}

fn from_now(text: &str) -> Option<Instant> {
    let period = period(text).ok()?;
    let end = SystemTime::now().checked_add(period)?;
    Instant::from(end).to_the_second()
}

pub fn mode(text: &str) -> Result<u32, &'static str> {
    match u32::from_str_radix(text, 8) {
        Ok(mode) if mode <= WIDEST_MODE => Ok(mode),
        _ => Err("write it in octal, such as 0660"),
    }
}

pub fn group(text: &str) -> Result<u32, String> {
    let complaint = match accounts::gid_of(text) {
        Ok(Some(gid)) => return Ok(gid),
        Ok(None) => "there is no such group".into(),
        Err(error) => format!("the group cannot be looked up: {error}"),
    };
    text.parse().map_err(|_| complaint)
}

pub fn attribute(text: &str) -> Result<AttributeFlag, &'static str> {
    const HELP: &str =
        "write SOURCE.NAME=VALUE, with resource, request, principal or environment as SOURCE";
    let (source, rest) = text.split_once('.').ok_or(HELP)?;
    let source = Source::named(source).ok_or(HELP)?;
    let (name, value) = rest.split_once('=').ok_or(HELP)?;
    Ok(AttributeFlag { source, name: name.into(), value: value.into() })
}

pub fn dialect(text: &str) -> Result<Dialect, &'static str> {
    match text {
        "sqlite" => Ok(Dialect::Sqlite),
        "postgres" => Ok(Dialect::Postgres),
        _ => Err("write sqlite or postgres"),
    }
}

/// An attribute's name and its column. Only the name may hold a `=`.
pub fn column(text: &str) -> Result<(String, String), &'static str> {
    let (attribute, column) =
        text.rsplit_once('=').ok_or("write ATTRIBUTE=COLUMN, such as owner=owner_id")?;
    Ok((attribute.into(), column.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_a_unit_unless_it_is_zero() {
        assert_eq!(duration("1d"), Ok(Duration::from_secs(86_400)));
        assert_eq!(duration("0"), Ok(Duration::ZERO));
        assert!(duration("5").is_err());
        assert!(duration("-5s").is_err());
        assert_eq!(period("0s"), Err("it must be more than zero"));
    }

    #[test]
    fn an_end_is_one_that_a_file_can_hold() {
        assert_eq!(end("2030-01-31").unwrap().to_string(), "2030-01-31T00:00:00Z");
        assert!(!end("8h").unwrap().to_string().contains('.'));
        assert!(end("4000000d").is_err());
    }

    #[test]
    fn an_attribute_is_split_at_its_first_dot_and_first_equals_sign() {
        let flag = attribute("Resource.a.b=c=d").unwrap();
        assert_eq!(flag.source, Source::Resource);
        assert_eq!(flag.name, "a.b");
        assert_eq!(flag.value, "c=d");
        assert!(attribute("tier=gold").is_err());
    }
}
