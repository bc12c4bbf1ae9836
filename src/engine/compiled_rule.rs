//! The compact forms of rules and permission blocks that a decision reads.

use serde::{Deserialize, Serialize};

use super::actions::CompiledPatterns;
use super::conditions::ConditionId;
use crate::policy::{ByPlane, PrincipalId, Span};

/// The principal or group that a rule names, or everyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Assignee(u32);

impl Assignee {
    /// The assignee of a deny for everyone. It sorts after every principal.
    pub const EVERYONE: Self = Self(u32::MAX);
    /// The assignee of a rule that a patch has removed. No subject has it.
    pub const NOBODY: Self = Self(u32::MAX - 1);

    /// Returns the principal or group, or `None` for [`Self::EVERYONE`].
    pub fn principal(self) -> Option<PrincipalId> {
        if self == Self::EVERYONE { None } else { Some(PrincipalId::from(self.index())) }
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl From<PrincipalId> for Assignee {
    fn from(principal: PrincipalId) -> Self {
        Self(usize::from(principal) as u32)
    }
}

/// One role assignment, or one deny assignment for one of its principals. `Id` is `AssignmentId` or
/// `DenyId`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CompiledRule<Id> {
    pub assignee: Assignee,
    pub rule: Id,
    pub permissions: RulePermissions,
    /// Whether a decision must also read the `Assignment` or `Deny` in the policy, for fields that
    /// this compact form lacks. That is needed for an assignment with a validity period, and for a
    /// deny that does not apply to child scopes, is audit-only or excludes principals.
    pub needs_policy_look_up: bool,
}

/// A rule's permission blocks and its condition. The blocks of a role assignment are its role's.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RulePermissions {
    /// A range of `SnapshotIndex::blocks`.
    pub blocks: Span,
    /// The rule's own condition, which applies to every block.
    pub condition: Option<ConditionId>,
}

/// A permission block: one entry in the `permissions` of a role or a deny assignment.
#[derive(Debug, Serialize, Deserialize)]
pub struct CompiledBlock {
    pub patterns: ByPlane<CompiledPatterns>,
    pub condition: Option<ConditionId>,
}
