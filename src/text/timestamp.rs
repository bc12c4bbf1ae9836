//! Points in time, parsed from and formatted as RFC 3339.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::SignedDuration;
use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
const NANOS_PER_SECOND: i128 = 1_000_000_000;
const NANOS_PER_MILLISECOND: i128 = 1_000_000;

/// A wall-clock time, in nanoseconds since the Unix epoch.
///
/// `jiff::Timestamp` is not used because its range ends about a day before `9999-12-31T23:59:59Z`,
/// which .NET writes for "never".
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(pub i128);

impl Timestamp {
    pub fn as_unix_seconds(self) -> f64 {
        self.0 as f64 / NANOS_PER_SECOND as f64
    }

    /// A valid time to show in messages.
    pub const EXAMPLE: &str = "2030-01-31T17:00:00Z";

    /// Parses an RFC 3339 time. Returns `None` for a time without an offset, because hosts in
    /// different time zones would read it differently.
    pub fn parse(text: &str) -> Option<Self> {
        if let Some(local) = text.strip_suffix(['Z', 'z']) {
            return Self::from_local(local, SignedDuration::ZERO);
        }
        let offset_at = text.len().checked_sub("+01:00".len())?;
        let (local, offset) = text.split_at_checked(offset_at)?;
        Self::from_local(local, parse_offset(offset)?)
    }

    fn from_local(local: &str, offset: SignedDuration) -> Option<Self> {
        let (seconds, fraction) = local.split_once('.').unwrap_or((local, "0"));
        let templates = ["0000-00-00T00:00:00", "0000-00-00t00:00:00"];
        let is_rfc_3339 = templates.iter().any(|template| matches_template(seconds, template))
            && !fraction.is_empty()
            && fraction.bytes().all(|byte| byte.is_ascii_digit());
        if !is_rfc_3339 {
            return None;
        }
        let nine_digits = fraction.bytes().chain(std::iter::repeat(b'0')).take(9);
        let nanoseconds =
            i128::from(nine_digits.fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0')));
        let local_time: DateTime = seconds.parse().ok()?;
        let since_epoch = local_time.duration_since(EPOCH) - offset;
        Self::from_nanos_checked(since_epoch.as_nanos() + nanoseconds)
    }

    /// Parses RFC 3339, and common variations that are still unambiguous: a space for the `T`, no
    /// seconds, a zone written as `+0100`, `+01` or `UTC`, and .NET's `/Date(…)/`.
    pub fn parse_lenient(text: &str) -> Option<Self> {
        let text = text.trim();
        if let Some(instant) = Self::parse(text) {
            return Some(instant);
        }
        if let Some(inside) = text.strip_prefix("/Date(") {
            return Self::from_dot_net(inside.strip_suffix(")/")?);
        }
        let text = text.to_ascii_uppercase();
        let (date, rest) = text.split_once(['T', ' '])?;
        let zone_at = rest.find(['Z', 'U', 'G', '+', '-'])?;
        let (time, zone) = rest.split_at(zone_at);
        let time = time.trim().replace(',', ".");
        let seconds = if matches_template(&time, "00:00") { ":00" } else { "" };
        let offset = to_rfc_3339_offset(zone)?;
        Self::parse(&format!("{date}T{time}{seconds}{offset}"))
    }

    /// Parses a time, or a date as the first instant of that day in UTC.
    pub fn parse_start(text: &str) -> Result<Self, String> {
        Self::parse_time_or_date(text, "00:00:00")
    }

    /// Parses a time, or a date as the last instant of that day in UTC.
    pub fn parse_inclusive_end(text: &str) -> Result<Self, String> {
        Self::parse_time_or_date(text, "23:59:59.999999999")
    }

    fn parse_time_or_date(text: &str, time_of_day: &str) -> Result<Self, String> {
        let time =
            Self::parse_lenient(text).or_else(|| Self::parse(&format!("{text}T{time_of_day}Z")));
        time.ok_or_else(|| {
            format!(
                "{} is neither a date nor a time such as {}",
                super::quoted(text),
                Self::EXAMPLE
            )
        })
    }

    /// Parses milliseconds since the Unix epoch, as Windows PowerShell writes them. A trailing
    /// offset only states the writer's time zone, and is ignored.
    fn from_dot_net(text: &str) -> Option<Self> {
        let offset_at = text.len().saturating_sub("+0100".len());
        let (before, end) = text.split_at_checked(offset_at)?;
        let has_offset = matches_template(end, "+0000") || matches_template(end, "-0000");
        let digits = if has_offset { before } else { text };
        let milliseconds: i64 = digits.parse().ok()?;
        Self::from_nanos_checked(i128::from(milliseconds) * NANOS_PER_MILLISECOND)
    }

    /// Returns `None` outside the years 0 to 9999, which is the range of RFC 3339.
    fn from_nanos_checked(nanoseconds: i128) -> Option<Self> {
        let instant = Self(nanoseconds);
        if instant.to_utc().is_some() { Some(instant) } else { None }
    }

    /// Drops the fraction of a second. Returns `None` if the result is outside the range of RFC
    /// 3339.
    pub fn truncate_to_seconds(self) -> Option<Self> {
        Self::from_nanos_checked(self.0 - self.0 % NANOS_PER_SECOND)
    }

    fn to_utc(self) -> Option<DateTime> {
        let seconds = i64::try_from(self.0.div_euclid(NANOS_PER_SECOND)).ok()?;
        let nanoseconds = i32::try_from(self.0.rem_euclid(NANOS_PER_SECOND)).ok()?;
        let time = EPOCH.checked_add(SignedDuration::new(seconds, nanoseconds)).ok()?;
        if time.year() >= 0 { Some(time) } else { None }
    }
}

/// Parses an offset such as `+01:00` or `-04:30`.
fn parse_offset(offset: &str) -> Option<SignedDuration> {
    let (sign, digits) = offset.split_at_checked(1)?;
    if !matches_template(digits, "00:00") {
        return None;
    }
    let (hours, minutes) = digits.split_once(':')?;
    let hours: i64 = hours.parse().ok()?;
    let minutes: i64 = minutes.parse().ok()?;
    if hours > 23 || minutes > 59 {
        return None;
    }
    let size = SignedDuration::from_mins(hours * 60 + minutes);
    match sign {
        "+" => Some(size),
        "-" => Some(-size),
        _ => None,
    }
}

/// Converts `UTC`, `+01` and `+0100` to their RFC 3339 forms. Returns any other zone unchanged, for
/// [`Timestamp::parse`] to accept or reject.
fn to_rfc_3339_offset(zone: &str) -> Option<String> {
    if matches!(zone, "Z" | "UTC" | "GMT" | "+0000 UTC") {
        return Some("Z".into());
    }
    let (sign, digits) = zone.split_at_checked(1)?;
    if matches_template(digits, "00") {
        return Some(format!("{sign}{digits}:00"));
    }
    if matches_template(digits, "0000") {
        let (hours, minutes) = digits.split_at(2);
        return Some(format!("{sign}{hours}:{minutes}"));
    }
    Some(zone.into())
}

/// Returns whether `text` matches `template`, in which each `0` stands for any digit.
fn matches_template(text: &str, template: &str) -> bool {
    let matches_byte =
        |(got, want): (u8, u8)| got == want || (want == b'0' && got.is_ascii_digit());
    text.len() == template.len() && text.bytes().zip(template.bytes()).all(matches_byte)
}

impl From<SystemTime> for Timestamp {
    fn from(time: SystemTime) -> Self {
        match time.duration_since(UNIX_EPOCH) {
            Ok(after) => Self(after.as_nanos() as i128),
            Err(before) => Self(-(before.duration().as_nanos() as i128)),
        }
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.to_utc() {
            Some(time) => write!(out, "{time}Z"),
            None => write!(out, "{} ns after 1970", self.0),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parse_accepts_only_rfc_3339() {
        let reformat = |text| Timestamp::parse(text).map(|instant| instant.to_string());
        assert_eq!(
            reformat("2026-06-01T02:00:00.0000001+02:00").unwrap(),
            "2026-06-01T00:00:00.0000001Z"
        );
        assert_eq!(reformat("1969-12-31t19:00:00.5-04:30").unwrap(), "1969-12-31T23:30:00.5Z");
        assert_eq!(
            reformat("9999-12-31T23:59:59.9999999Z").unwrap(),
            "9999-12-31T23:59:59.9999999Z"
        );
        for bad in [
            "2026-06-01",
            "2026-06-01T00:00:00",
            "2026-02-30T00:00:00Z",
            "2026-06-01T00:00:00.Z",
            "ééé",
            "",
        ] {
            assert_eq!(reformat(bad), None, "{bad}");
        }
    }

    #[test]
    fn parse_lenient_accepts_other_formats_but_requires_a_time_zone() {
        for text in [
            "2031-03-04 10:00:00Z",
            "2031-03-04T10:00:00+0000",
            "2031-03-04 11:00:00.000 +01:00",
            "2031-03-04t05:00-05",
            "2031-03-04T15:30:00,0+0530",
            "2031-03-04 10:00:00 UTC",
            "2031-03-04 10:00:00 +0000 UTC",
            "/Date(1930384800000)/",
            "/Date(1930384800000+0100)/",
        ] {
            assert_eq!(
                Timestamp::parse_lenient(text),
                Timestamp::parse("2031-03-04T10:00:00Z"),
                "{text}"
            );
        }
        for text in [
            "2031-03-04 10:00:00",
            "2031-03-04",
            "3/4/2031 10:00:00Z",
            "2031-03-04 10:00 GMT+1",
            "2031-03-04 10:00 CET",
        ] {
            assert_eq!(Timestamp::parse_lenient(text), None, "{text}");
        }
    }
}
