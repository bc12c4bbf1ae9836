//! Defines typed indexes into the policy's tables. Each table has its own index type, so that an
//! index cannot be used with the wrong table.

/// A vector that can be indexed only by the type `Id`.
pub type IndexVec<Id, T> = typed_index_collections::TiVec<Id, T>;

/// Declares an index type. A `u32` is enough, because the size limits on a policy directory keep
/// every table far below 2^32 items.
macro_rules! id_type {
    ($(#[$documentation:meta])* $name:ident) => {
        $(#[$documentation])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub struct $name(u32);

        impl From<usize> for $name {
            #[inline]
            fn from(index: usize) -> Self {
                Self(index as u32)
            }
        }

        impl From<$name> for usize {
            #[inline]
            fn from(id: $name) -> Self {
                id.0 as usize
            }
        }
    };
}

pub(crate) use id_type;

id_type! {
    /// An index into `Policy::principals`. The numbers depend on the files and on earlier patches, so no
    /// user-visible output may depend on this order.
    PrincipalId
}

id_type! {
    /// An index into `Policy::roles`, which is sorted by the roles' string ids.
    RoleId
}

id_type! {
    /// An index into `Policy::assignments`, which is sorted by the assignments' string ids. When
    /// several assignments at one scope grant a request, the decision names the one with the
    /// lowest index, which therefore also has the lowest string id.
    AssignmentId
}

id_type! {
    /// An index into `Policy::denies`, which is sorted by the deny assignments' string ids.
    DenyId
}

id_type! {
    /// An index into `Policy::eligibilities`, which is sorted by the eligibilities' string ids.
    EligibilityId
}
id_type! {
    /// An index into `Policy::resources`, which is sorted by folded scope.
    ResourceId
}

/// The index of a role assignment or a deny assignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RuleId {
    Assignment(AssignmentId),
    Deny(DenyId),
}

impl RuleId {
    pub fn as_assignment(self) -> Option<AssignmentId> {
        match self {
            Self::Assignment(id) => Some(id),
            Self::Deny(_) => None,
        }
    }

    pub fn as_deny(self) -> Option<DenyId> {
        match self {
            Self::Assignment(_) => None,
            Self::Deny(id) => Some(id),
        }
    }
}
