//! Validates a request's `scopedGroups`, and finds the entries that count at a scope.

use std::borrow::Cow;

use super::BadRequest;
use super::scope_key::ScopeKey;
use crate::policy::{MAX_NAME_BYTES, Request, ScopedGroup, scope};

const MAX_ENTRIES: usize = 10_000;
/// The cost of reading an entry, in the steps of a `Budget`.
const STEPS_PER_ENTRY: usize = 16;
const ASCII_BYTES_PER_STEP: usize = 16;

/// A list of scoped groups, all of which are valid.
pub struct ScopedGroups<'r, 'a>(Vec<ValidEntry<'r, 'a>>);

struct ValidEntry<'r, 'a> {
    sent: &'r ScopedGroup<'a>,
    scope: ScopeKey<'r>,
}

impl<'r, 'a> ScopedGroups<'r, 'a> {
    /// Fails if any entry is malformed, even one that would not count. A group can have deny
    /// assignments, so skipping its entry could allow too much.
    pub fn validate(entries: &'r [ScopedGroup<'a>]) -> Result<Self, BadRequest> {
        Self::check_count(entries.len())?;
        let mut valid = Vec::with_capacity(entries.len());
        for (index, sent) in entries.iter().enumerate() {
            let malformed = |problem: &dyn std::fmt::Display| {
                BadRequest::malformed(format!("`scopedGroups[{index}]`: {problem}"))
            };
            if sent.group.is_empty() {
                return Err(malformed(&"the group is empty"));
            }
            if sent.group.len() > MAX_NAME_BYTES {
                return Err(malformed(&"the group exceeds the limit of 4 KiB"));
            }
            let scope = ScopeKey::parse(&sent.scope).map_err(|error| malformed(&error))?;
            valid.push(ValidEntry { sent, scope });
        }
        Ok(Self(valid))
    }

    pub fn check_count(entry_count: usize) -> Result<(), BadRequest> {
        if entry_count > MAX_ENTRIES {
            let message = "the number of scoped groups exceeds the limit of 10,000";
            return Err(BadRequest::malformed(message));
        }
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns the entries that count for a request at `scope`, in the order in which they were sent.
    pub fn counting_at(&self, scope: &str) -> Result<Vec<&'r ScopedGroup<'a>>, BadRequest> {
        let scope = ScopeKey::parse(scope)?;
        let mut counting = Vec::new();
        for entry in &self.0 {
            if scope::is_prefix_ignoring_ascii_case(&entry.scope.text, &scope.text) {
                counting.push(entry.sent);
            }
        }
        Ok(counting)
    }

    /// Returns each entry's group, and its scope in normalized and case-folded form.
    pub(super) fn with_folded_scopes(&self) -> impl Iterator<Item = (&'r str, String)> {
        self.0.iter().map(|entry| (&*entry.sent.group, entry.scope.text.to_ascii_lowercase()))
    }
}

/// Returns the request's entries that count at its own scope.
pub fn counting_scoped_groups<'r, 'a>(
    request: &'r Request<'a>,
) -> Result<Vec<&'r ScopedGroup<'a>>, BadRequest> {
    ScopedGroups::validate(&request.scoped_groups)?.counting_at(&request.scope)
}

/// Returns the `groups` of the plain request that this request equals. The request's own groups
/// come last, because those of `@caller` are counted from the end.
#[inline(always)]
pub(super) fn groups_of_plain_request<'r>(
    request: &'r Request<'_>,
) -> Result<Cow<'r, [Cow<'r, str>]>, BadRequest> {
    if request.scoped_groups.is_empty() {
        return Ok(Cow::Borrowed(&request.groups));
    }
    let scoped = counting_scoped_groups(request)?.into_iter().map(|entry| &entry.group);
    Ok(scoped.chain(&request.groups).map(|group| Cow::Borrowed(&**group)).collect())
}

/// Returns the steps to charge each time that a batch or a search reads these entries again.
pub fn scoped_group_steps(entries: &[ScopedGroup<'_>]) -> usize {
    let mut steps = 0;
    for ScopedGroup { group, scope } in entries {
        let bytes = group.len() + scope.len();
        // Case folding is far slower outside ASCII.
        let is_ascii = group.is_ascii() && scope.is_ascii();
        steps += STEPS_PER_ENTRY + if is_ascii { bytes / ASCII_BYTES_PER_STEP } else { bytes };
    }
    steps
}
