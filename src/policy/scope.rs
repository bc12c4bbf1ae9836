//! Normalizes, compares and classifies scopes.
//!
//! A scope is a path, which inherits from the paths above it: `/a/b` inherits from `/a` and `/`.
//! A subscription or a management group, together called *containers*, is the exception. It
//! inherits from its parent management group, or from `/` if it has none.

use std::borrow::Cow;

use super::MAX_NAME_BYTES;
use crate::text::{case, simd};

pub const MANAGEMENT_GROUP_PREFIX: &str = "/providers/microsoft.management/managementgroups/";
const SUBSCRIPTION_PREFIX: &str = "/subscriptions/";
/// A prefix that may come before `/subscriptions/{id}` without changing its meaning.
const SUBSCRIPTION_PROVIDER_PREFIX: &str = "/providers/microsoft.subscription";

/// Why a scope is invalid. Each message completes a sentence that starts with the scope.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum ScopeError {
    #[error("does not start with `/`")]
    Relative,
    #[error("has a `.` or `..` segment")]
    DotSegment,
    #[error("contains a control character")]
    ControlCharacter,
    #[error("exceeds the limit of 4 KiB")]
    TooLong,
}

/// Validates a scope, and removes empty segments and any `/providers/Microsoft.Subscription` before
/// a subscription. Case is preserved.
pub fn normalize(scope: &str) -> Result<Cow<'_, str>, ScopeError> {
    if scope.len() > MAX_NAME_BYTES {
        return Err(ScopeError::TooLong);
    }
    if !scope.starts_with('/') {
        return Err(ScopeError::Relative);
    }
    if depth_if_simple(scope).is_some() {
        return Ok(Cow::Borrowed(strip_subscription_provider(scope)));
    }
    if scope.contains(char::is_control) {
        return Err(ScopeError::ControlCharacter);
    }
    if !scope.contains("//") && !scope.contains("/.") && !scope.ends_with('/') {
        return Ok(Cow::Borrowed(strip_subscription_provider(scope)));
    }
    let segments: Vec<_> = scope.split('/').filter(|segment| !segment.is_empty()).collect();
    if segments.iter().any(|segment| matches!(*segment, "." | "..")) {
        return Err(ScopeError::DotSegment);
    }
    Ok(Cow::Owned(strip_subscription_provider(&format!("/{}", segments.join("/"))).to_owned()))
}

/// Returns the number of segments in a simple scope, or `None` if the scope is not simple and so
/// needs the slower checks in [`normalize`].
///
/// A simple scope is printable ASCII, is at most 4,000 bytes long, has at least one segment, and
/// has no segment that is empty or starts with a dot.
#[inline(always)]
pub fn depth_if_simple(scope: &str) -> Option<usize> {
    match scope.as_bytes() {
        [b'/', .., last] if *last != b'/' => simd::count_slashes_if_simple(scope.as_bytes()),
        _ => None,
    }
}

#[inline(always)]
pub fn strip_subscription_provider(scope: &str) -> &str {
    // The first letter rules out most scopes, without a full comparison.
    if !matches!(scope.as_bytes(), [b'/', b'p' | b'P', ..]) {
        return scope;
    }
    match strip_prefix_ignore_case(scope, SUBSCRIPTION_PROVIDER_PREFIX) {
        Some(rest) if strip_prefix_ignore_case(rest, SUBSCRIPTION_PREFIX).is_some() => rest,
        _ => scope,
    }
}

/// Removes `prefix` from `scope`, ignoring ASCII case only.
fn strip_prefix_ignore_case<'s>(scope: &'s str, prefix: &str) -> Option<&'s str> {
    let (start, rest) = scope.split_at_checked(prefix.len())?;
    if start.eq_ignore_ascii_case(prefix) { Some(rest) } else { None }
}

/// Returns whether a normalized scope stops short of a subscription id or a management group id, as
/// `/subscriptions` and `/providers` do. Subscriptions and management groups do not inherit from
/// such a scope, so a deny assignment there would silently fail to apply to them.
pub fn ends_before_container_id(scope: &str) -> bool {
    let container_prefixes = [
        SUBSCRIPTION_PREFIX,
        MANAGEMENT_GROUP_PREFIX,
        "/providers/microsoft.subscription/subscriptions/",
    ];
    container_prefixes.iter().any(|prefix| {
        strip_prefix_ignore_case(prefix, scope).is_some_and(|rest| rest.starts_with('/'))
    })
}

/// Returns the *container* of a normalized scope: the subscription or management group that its
/// path starts with. Returns `None` if it starts with neither.
pub fn container(scope: &str) -> Option<&str> {
    let rest = strip_prefix_ignore_case(scope, SUBSCRIPTION_PREFIX)
        .or_else(|| strip_prefix_ignore_case(scope, MANAGEMENT_GROUP_PREFIX))?;
    let after_id = rest.find('/').map_or(0, |end| rest.len() - end);
    Some(&scope[..scope.len() - after_id])
}

pub fn is_management_group(scope: &str) -> bool {
    strip_prefix_ignore_case(scope, MANAGEMENT_GROUP_PREFIX).is_some_and(|id| !id.contains('/'))
}

/// Returns whether `outer` equals `inner` or is a whole-segment prefix of it, ignoring case. Both
/// scopes must be normalized.
pub fn is_prefix(outer: &str, inner: &str) -> bool {
    is_prefix_ignoring_ascii_case(outer, inner)
        || (!outer.is_ascii()
            && is_prefix_ignoring_ascii_case(&case::fold(outer), &case::fold(inner)))
}

/// Works like [`is_prefix`], for scopes whose letters outside ASCII are already case-folded.
pub fn is_prefix_ignoring_ascii_case(outer: &str, inner: &str) -> bool {
    let ends_a_segment = |rest: &str| rest.is_empty() || rest.starts_with('/');
    outer == "/" || strip_prefix_ignore_case(inner, outer).is_some_and(ends_a_segment)
}

/// Returns whether two normalized scopes are equal, ignoring case.
pub fn is_same(first: &str, second: &str) -> bool {
    first == second || case::fold(first) == case::fold(second)
}

/// The level of a scope in Azure's hierarchy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScopeKind {
    Root,
    ManagementGroup,
    Subscription,
    ResourceGroup,
    /// Any other scope, including a path that is not an Azure scope.
    Resource,
}

impl ScopeKind {
    /// Returns the kind of a normalized scope.
    pub fn of(scope: &str) -> Self {
        if scope == "/" {
            return Self::Root;
        }
        if is_management_group(scope) {
            return Self::ManagementGroup;
        }
        let Some(container) = container(scope) else { return Self::Resource };
        let below_container = &scope[container.len()..];
        match strip_prefix_ignore_case(below_container, "/resourcegroups/") {
            None if below_container.is_empty() => Self::Subscription,
            Some(name) if !name.contains('/') => Self::ResourceGroup,
            _ => Self::Resource,
        }
    }

    /// Returns Azure's name for this kind. Audit events store it, so it must not change.
    pub fn name(self) -> &'static str {
        match self {
            Self::Root => "Root",
            Self::ManagementGroup => "Management group",
            Self::Subscription => "Subscription",
            Self::ResourceGroup => "Resource group",
            Self::Resource => "Resource",
        }
    }
}

/// Returns a normalized scope and each of its ancestors by path, up to `/`.
pub fn path_prefixes(scope: &str) -> impl Iterator<Item = &str> {
    let ancestors = scope.rmatch_indices('/').map(|(slash, _)| &scope[..slash.max(1)]);
    std::iter::once(scope).chain(ancestors)
}

/// Percent-encodes `/` and `%`, so that any string can be used as a single segment of a scope.
pub fn escape_segment(text: &str) -> String {
    text.replace('%', "%25").replace('/', "%2F")
}

/// Returns the byte offset at which each segment of a normalized scope ends.
#[inline]
pub fn segment_ends(scope: &[u8]) -> impl Iterator<Item = usize> {
    let last = if scope == b"/" { None } else { Some(scope.len()) };
    memchr::memchr_iter(b'/', scope).skip(1).chain(last)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn normalize_drops_empty_segments_and_the_subscription_provider() {
        assert_eq!(normalize("//A//b/").unwrap(), "/A/b");
        assert_eq!(normalize("//").unwrap(), "/");
        assert_eq!(
            normalize("/providers/Microsoft.Subscription/subscriptions/S/a").unwrap(),
            "/subscriptions/S/a"
        );
        assert_eq!(normalize("/providers/Microsoft.Subscription/aliases/a").unwrap().len(), 43);
    }

    #[test]
    fn normalize_rejects_invalid_scopes() {
        assert_eq!(normalize("a"), Err(ScopeError::Relative));
        assert_eq!(normalize("/a/../b"), Err(ScopeError::DotSegment));
        assert_eq!(normalize("/a\u{85}"), Err(ScopeError::ControlCharacter));
        assert_eq!(normalize(&"/a".repeat(2049)), Err(ScopeError::TooLong));
    }

    #[test]
    fn is_prefix_compares_whole_segments_ignoring_case() {
        assert!(is_prefix("/", "/a"));
        assert!(is_prefix("/Äpp", "/äPP/x"));
        assert!(!is_prefix("/rg1", "/rg10"));
        assert!(!is_prefix("/a/b", "/a"));
    }

    #[test]
    fn azure_scope_kinds_are_recognized_from_the_path() {
        assert!(
            ends_before_container_id("/Subscriptions") && ends_before_container_id("/providers")
        );
        assert!(
            !ends_before_container_id("/")
                && !ends_before_container_id("/subs")
                && !ends_before_container_id("/subscriptions/s")
        );
        assert_eq!(container("/subscriptions/s/a"), Some("/subscriptions/s"));
        assert_eq!(ScopeKind::of("/subscriptions/s").name(), "Subscription");
        assert_eq!(ScopeKind::of("/subscriptions/s/resourceGroups/a").name(), "Resource group");
        assert_eq!(ScopeKind::of("/subscriptions/s/resourceGroups/a/b").name(), "Resource");
    }

    proptest! {
        #![proptest_config(crate::text::seeded_proptest_config(2000))]

        #[test]
        fn normalize_agrees_with_splitting_into_segments(scope in "/[a/./é ]{0,8}") {
            let segments: Vec<_> = scope.split('/').filter(|segment| !segment.is_empty()).collect();
            if segments.contains(&".") || segments.contains(&"..") {
                prop_assert_eq!(normalize(&scope), Err(ScopeError::DotSegment));
            } else {
                let normalized = normalize(&scope).unwrap();
                prop_assert_eq!(&normalized, &format!("/{}", segments.join("/")));
                prop_assert_eq!(segment_ends(normalized.as_bytes()).count(), segments.len());
            }
        }
    }
}
