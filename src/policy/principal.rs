//! Defines principals (users, service principals and groups), and how their ids are compared.

use std::borrow::Cow;

use super::local_account::GROUP_PREFIX;
use super::{PrincipalId, SourceLocation, Span, StringTable, Symbol};
use crate::condition::Attributes;
use crate::text::{case, guid};

/// The id that means everyone in a deny assignment's `principals`.
pub const EVERYONE: &str = "00000000-0000-0000-0000-000000000000";

/// Returns the canonical form of an id or a name, in which equivalent ids are equal.
///
/// A GUID becomes lower case with hyphens, an id that contains `@` is case-folded, and any other id
/// is unchanged.
pub fn canonical_id(id: &str) -> Cow<'_, str> {
    if guid::is_already_canonical(id) {
        return Cow::Borrowed(id);
    }
    match guid::canonical(id) {
        Some(guid) => guid,
        None if id.contains('@') => case::fold(id),
        None => Cow::Borrowed(id),
    }
}

/// Returns whether `principal` is `@caller`, which means the process that sends the request.
#[inline]
pub fn is_caller(principal: &str) -> bool {
    principal.eq_ignore_ascii_case("@caller")
}

/// The punctuation of a list that was joined into one string, such as `a,b` or `["a", "b"]`.
pub const LIST_PUNCTUATION: [char; 13] =
    [',', ';', '|', '\t', '\n', '[', ']', '{', '}', '(', ')', '"', '\''];

/// Returns whether a group id looks like several ids joined into one string, or like a piece of a
/// quoted or bracketed list.
pub fn looks_like_joined_groups(id: &str) -> bool {
    id.starts_with(['[', '{', '(', '"', '\'']) || id.contains([',', ';', '|', '\t', '\n'])
}

/// Calls `use_id` with the bytes of the [`canonical_id`] of `id`, using a buffer on the stack to
/// avoid a heap allocation.
pub fn with_canonical_id<T>(id: &str, use_id: impl FnOnce(&[u8]) -> T) -> T {
    if let Some(guid) = guid::parse(id) {
        return use_id(guid.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
    }
    if !id.contains('@') {
        return use_id(id.as_bytes());
    }
    let mut folded = case::FoldedBuffer::empty();
    folded.fill(id);
    use_id(&folded)
}

/// The type of a principal. It is `Unknown` if no document gives a type.
// The order of the variants matters: if two documents give different but compatible types, such as
// `Unknown` and `User`, the variant that is declared later wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum PrincipalKind {
    Unknown,
    Group,
    /// A group with `securityEnabled: false`, which confers no access on its members.
    MailGroup,
    ServicePrincipal,
    User,
}

impl PrincipalKind {
    /// Parses an Azure principal type, ignoring case. An unrecognized type is `Unknown`.
    pub fn from_name(name: &str) -> Self {
        let name_is = |expected: &str| expected.eq_ignore_ascii_case(name);
        if name_is("User") {
            Self::User
        } else if name_is("ServicePrincipal") {
            Self::ServicePrincipal
        } else if name_is("Group") || name_is("ForeignGroup") {
            Self::Group
        } else {
            Self::Unknown
        }
    }

    /// Returns the type that the id itself implies: `Group` for a `unix-group:` id, else `Unknown`.
    pub fn implied_by_id(id: &str) -> Self {
        if id.starts_with(GROUP_PREFIX) { Self::Group } else { Self::Unknown }
    }

    /// Returns Azure's name for the type.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unknown => "Unknown",
            Self::Group | Self::MailGroup => "Group",
            Self::ServicePrincipal => "ServicePrincipal",
            Self::User => "User",
        }
    }

    /// Returns whether a request may add a principal of this type as a group, in its `groups`
    /// field. A mail group may not be added, because it confers no access on its members.
    pub fn may_be_added_group(self) -> bool {
        matches!(self, Self::Unknown | Self::Group)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Principal {
    /// The id, in the form that [`canonical_id`] returns.
    pub id: Symbol,
    /// The type in the principal's document or, failing that, in its assignments.
    pub kind: PrincipalKind,
    /// Whether the principal has a document of its own, and is not just mentioned in others.
    pub is_declared: bool,
    pub disabled: bool,
    /// The name shown to users: the sign-in name if there is one, or else the display name.
    pub display_name: Option<Symbol>,
    pub attributes: Option<Box<Attributes>>,
    /// The principal's direct memberships, as a range in `Policy::memberships`.
    pub groups: Span,
    /// The location of the principal's document or, if it has none, of its first mention.
    pub location: SourceLocation,
}

impl Principal {
    /// Returns whether something other than a rule mentions the principal.
    pub fn is_declared_or_member(&self) -> bool {
        self.is_declared || !self.groups.is_empty()
    }

    /// Returns a principal of which only the id is known.
    pub fn mentioned(id: Symbol, strings: &StringTable, location: SourceLocation) -> Self {
        Self {
            id,
            kind: PrincipalKind::implied_by_id(&strings[id]),
            is_declared: false,
            disabled: false,
            display_name: None,
            attributes: None,
            groups: Span::default(),
            location,
        }
    }
}

/// A principal's direct membership of one group.
#[derive(Clone, Copy, Debug)]
pub struct Membership {
    pub group: PrincipalId,
    /// The file that lists the principal as a member of the group.
    pub file: Symbol,
}

/// A name that can be used in place of a principal's id, such as a `userPrincipalName`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PrincipalAlias {
    /// The name, in the form that [`canonical_id`] returns.
    pub name: Symbol,
    pub principal: PrincipalId,
    /// Whether the name comes from a role assignment rather than from the principal's document.
    /// Such a name can be used in requests, but not in other documents.
    pub from_assignment: bool,
    /// The location of the first document that gives the name.
    pub location: SourceLocation,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_guids_and_email_addresses_ignore_case() {
        let guid = "0a1b2c3d-0000-4000-8000-00000000000f";
        let undashed = guid.replace('-', "").to_uppercase();
        for (id, expected) in
            [(&*undashed, guid), ("Ana@Example.com", "ana@example.com"), ("Ana", "Ana")]
        {
            assert_eq!(canonical_id(id), expected);
            assert_eq!(with_canonical_id(id, <[u8]>::to_vec), expected.as_bytes());
        }
    }
}
