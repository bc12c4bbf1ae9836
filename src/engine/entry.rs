//! A rule as the tries hold it.

use serde::{Deserialize, Serialize};

use super::actions::PatternSet;
use super::conditions::ConditionId;
use crate::policy::{ByPlane, PrincipalId, Span};

/// Whom a rule names: a principal, which may be a group, or everyone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Holder(u32);

impl Holder {
    /// It sorts after every principal.
    pub const EVERYONE: Self = Self(u32::MAX);

    pub fn principal(self) -> Option<PrincipalId> {
        if self == Self::EVERYONE { None } else { Some(PrincipalId::from(self.number())) }
    }

    #[inline]
    pub fn number(self) -> usize {
        self.0 as usize
    }
}

impl From<PrincipalId> for Holder {
    fn from(principal: PrincipalId) -> Self {
        Self(usize::from(principal) as u32)
    }
}

/// One role assignment, or one deny for one of its principals. `Id` says which of the two.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Entry<Id> {
    pub holder: Holder,
    pub rule: Id,
    pub coverage: Coverage,
    /// The entry does not say all, and a decision must read the rule: an assignment with a time
    /// window, or a deny that is exact, an audit or has exclusions.
    pub needs_rule: bool,
}

/// What a rule is about, and under which conditions.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Coverage {
    /// A run of the index's blocks.
    pub blocks: Span,
    /// The rule's own, which binds every block.
    pub condition: Option<ConditionId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct CompiledBlock {
    pub patterns: ByPlane<PatternSet>,
    pub condition: Option<ConditionId>,
}
