//! Defines the facts about a principal that reviews show, and that no decision reads.

use foldhash::HashSet;

use super::{IndexVec, Policy, PrincipalId, PrincipalKind, SourceLocation, Symbol};

/// The value of `userType`.
// If two documents disagree, the variant that is declared later wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum UserType {
    Member,
    Guest,
}

/// What a principal's documents say about it, apart from what decisions need.
#[derive(Clone, Debug)]
pub struct Profile {
    /// The value of `displayName`, even if the principal also has a sign-in name.
    pub display_name: Option<Symbol>,
    pub mail: Option<Symbol>,
    pub user_type: Option<UserType>,
    /// The canonical ids of the owners, sorted by id. `None` if no document has `owners`, which is
    /// different from an empty list. An owner need not be in [`Policy::principals`].
    pub owners: Option<Box<[Symbol]>>,
    /// The values of `alternativeNames`, sorted. For a managed identity, one is a resource id.
    pub alternative_names: Box<[Symbol]>,
    /// The location of the first document that gives one of these facts.
    pub location: SourceLocation,
}

impl UserType {
    /// Parses Microsoft Graph's name for the type, ignoring case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Member, Self::Guest].into_iter().find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Member => "Member",
            Self::Guest => "Guest",
        }
    }
}

/// Returns whether a sign-in name has `#EXT#`, which Entra ID puts in the name of an invited user.
pub fn is_guest_name(name: &str) -> bool {
    const MARKER: &[u8] = b"#EXT#";
    memchr::memchr_iter(b'#', name.as_bytes()).any(|start| {
        let candidate = name.as_bytes().get(start..start + MARKER.len());
        candidate.is_some_and(|candidate| candidate.eq_ignore_ascii_case(MARKER))
    })
}

impl Policy {
    /// Returns, for each principal, whether it is a guest: its `userType` is `Guest`, or its id or
    /// one of its names has `#EXT#`, even a name that only an eligibility gives. A declared group is
    /// never a guest. A role assignment's `principalType` is not enough, because the Owner of any
    /// scope can write one.
    pub fn guests(&self) -> IndexVec<PrincipalId, bool> {
        let has_marker = |name: Symbol| is_guest_name(&self.strings[name]);
        let mut guests = IndexVec::with_capacity(self.principals.len());
        for principal in &self.principals {
            guests.push(has_marker(principal.id) || principal.display_name.is_some_and(has_marker));
        }
        for alias in &self.principal_aliases {
            guests[alias.principal] |= has_marker(alias.name);
        }
        let mut named_by_eligibility = HashSet::default();
        let known = self.eligibilities.iter().map(|one| (one.principal, one.principal_name));
        let unknown =
            self.unknown_role_eligibilities.iter().map(|one| (one.principal, one.principal_name));
        for (principal, name) in known.chain(unknown) {
            if name.is_some_and(has_marker) {
                named_by_eligibility.insert(principal);
            }
        }
        for (is_guest, principal) in guests.iter_mut().zip(&self.principals) {
            *is_guest |= named_by_eligibility.contains(&principal.id);
        }
        for (&principal, profile) in self.profiles.iter() {
            guests[principal] |= profile.user_type == Some(UserType::Guest);
        }
        for (is_guest, principal) in guests.iter_mut().zip(&self.principals) {
            let is_group =
                matches!(principal.kind, PrincipalKind::Group | PrincipalKind::MailGroup);
            *is_guest &= !(is_group && principal.is_declared);
        }
        guests
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guest_marker_is_found_in_any_case_and_position() {
        for name in ["ana_a.org#EXT#@b.org", "#ext#", "é##Ext#"] {
            assert!(is_guest_name(name), "{name}");
        }
        for name in ["ana@b.org", "#EXT", "EXT#", "#é#é#", ""] {
            assert!(!is_guest_name(name), "{name}");
        }
    }
}
