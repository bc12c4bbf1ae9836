//! The rule id and the role name in a decision, which are looked up only when they are read.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Snapshot;
use crate::policy::{AssignmentId, DenyId, Policy};

/// A string that is either looked up in the policy on demand, or owned because the decision was
/// deserialized.
#[derive(Clone)]
pub enum LazyName<'p> {
    AssignmentId(&'p Policy, AssignmentId),
    RoleName(&'p Snapshot, AssignmentId),
    DenyId(&'p Policy, DenyId),
    Deserialized(Box<str>),
}

impl Deref for LazyName<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        match *self {
            Self::AssignmentId(policy, id) => &policy.strings[policy.assignments[id].id],
            Self::RoleName(Snapshot { policy, index, .. }, id) => {
                &policy.strings.buffer[index.role_names[policy.assignments[id].role].range()]
            }
            Self::DenyId(policy, id) => &policy.strings[policy.denies[id].id],
            Self::Deserialized(ref text) => text,
        }
    }
}

impl PartialEq for LazyName<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for LazyName<'_> {}

impl fmt::Debug for LazyName<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(out)
    }
}

impl Serialize for LazyName<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

impl<'de> Deserialize<'de> for LazyName<'_> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Box::deserialize(deserializer).map(Self::Deserialized)
    }
}
