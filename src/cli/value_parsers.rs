//! Parsers for the values of flags. Each error message says what a valid value looks like.

use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use crate::condition::sql::{Dialect, Placeholders};
use crate::diagnostic::Code;
use crate::host::accounts;
use crate::text::Timestamp;
pub use crate::text::parse_duration;

const MAX_MODE: u32 = 0o777;

pub fn positive_duration(text: &str) -> Result<Duration, &'static str> {
    let duration = parse_duration(text)?;
    if duration.is_zero() {
        return Err("it must be more than zero");
    }
    Ok(duration)
}

pub fn end_time(text: &str) -> Result<Timestamp, String> {
    Timestamp::parse_end_time(text, SystemTime::now().into())
}

pub fn start_time(text: &str) -> Result<Timestamp, String> {
    Timestamp::parse_start(text)
}

pub fn inclusive_end_time(text: &str) -> Result<Timestamp, String> {
    Timestamp::parse_inclusive_end(text)
}

pub fn octal_mode(text: &str) -> Result<u32, &'static str> {
    match u32::from_str_radix(text, 8) {
        Ok(mode) if mode <= MAX_MODE => Ok(mode),
        _ => Err("write it in octal, such as 0660"),
    }
}

/// Parses a group name or a numeric gid. The name is tried first.
pub fn group_id(text: &str) -> Result<u32, String> {
    let lookup_error = match accounts::look_up_gid(text) {
        Ok(Some(gid)) => return Ok(gid),
        Ok(None) => "there is no such group".into(),
        Err(error) => format!("the group cannot be looked up: {error}"),
    };
    text.parse().map_err(|_| lookup_error)
}

pub fn commit_id_prefix(text: &str) -> Result<String, &'static str> {
    if (7..=64).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(text.to_ascii_lowercase());
    }
    Err("write a commit's id, or at least its first 7 digits")
}

/// Parses `HOST:PORT`, or `:PORT` for every IPv4 address of this host.
pub fn listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    let address = if text.starts_with(':') { format!("0.0.0.0{text}") } else { text.into() };
    let address = address.replacen("localhost:", "127.0.0.1:", 1);
    address
        .parse()
        .map_err(|_| "write an IP address and a port, such as 127.0.0.1:9464 or [::]:9464")
}

pub fn diagnostic_code(text: &str) -> Result<Code, &'static str> {
    serde_json::from_value(text.into())
        .map_err(|_| "write a code as `validate` prints it, such as lapsed")
}

pub fn sql_dialect(text: &str) -> Result<Dialect, &'static str> {
    match text {
        "sqlite" => Ok(Dialect::Sqlite),
        "postgres" => Ok(Dialect::Postgres),
        _ => Err("write sqlite or postgres"),
    }
}

pub fn sql_placeholders(text: &str) -> Result<Placeholders, &'static str> {
    serde_json::from_value(text.into()).map_err(|_| "write named or pyformat")
}

/// Parses `ATTRIBUTE=COLUMN`. Splits at the last `=`, because an attribute's name may contain one.
pub fn attribute_column(text: &str) -> Result<(String, String), &'static str> {
    let (attribute, column) =
        text.rsplit_once('=').ok_or("write ATTRIBUTE=COLUMN, such as owner=owner_id")?;
    Ok((attribute.into(), column.into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_a_unit_unless_it_is_zero() {
        assert_eq!(parse_duration("1d"), Ok(Duration::from_secs(86_400)));
        assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
        assert!(parse_duration("5").is_err());
        assert!(parse_duration("-5s").is_err());
        assert_eq!(positive_duration("0s"), Err("it must be more than zero"));
    }

    #[test]
    fn an_end_time_must_be_representable_in_a_policy_file() {
        assert_eq!(end_time("2030-01-31").unwrap().to_string(), "2030-01-31T00:00:00Z");
        assert!(!end_time("8h").unwrap().to_string().contains('.'));
        assert!(end_time("4000000d").is_err());
    }
}
