//! Defines storage format 1: the on-disk form of a policy.
//!
//! The types here mirror those in [`crate::policy`], which documents their fields. bincode
//! identifies fields and variants by position, so no type here may gain, lose or reorder one. If
//! `Policy` needs to store anything more, that requires a new format.

pub mod header;
pub mod patch;
mod read;
mod write;

use std::borrow::Cow;
use std::io;
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

pub(super) use self::read::{attributes_from_stored, id_from_index};
pub(super) use self::write::{attributes_to_stored, index_from_id};
use super::codec;

pub fn encode(policy: &crate::policy::Policy) -> io::Result<Vec<u8>> {
    codec::encode_with_digest(&PolicyV1::from(policy))
}

pub fn decode(encoded: &[u8]) -> io::Result<crate::policy::Policy> {
    codec::verify_and_decode::<PolicyV1<'_>>(encoded).map(Into::into)
}

/// Converts each item of a list.
pub(super) fn convert_all<From: Into<To>, To, List: FromIterator<To>>(
    items: impl IntoIterator<Item = From>,
) -> List {
    items.into_iter().map(Into::into).collect()
}

/// The number of a string in the string table, which is stored as [`PolicyV1::string_buffer`] and
/// [`PolicyV1::string_ends`].
pub(super) type RawSymbol = NonZeroU32;
/// An index into [`PolicyV1::principals`] or [`PolicyV1::roles`].
pub(super) type TableIndex = u32;
/// A time, in nanoseconds since the Unix epoch.
type Nanoseconds = i128;

#[derive(Serialize, Deserialize)]
pub(super) struct PolicyV1<'p> {
    revision: String,
    string_buffer: Cow<'p, str>,
    string_ends: Cow<'p, [u32]>,
    files: Vec<SourceFile>,
    roles: Vec<Role>,
    assignments: Vec<Assignment>,
    denies: Vec<Deny>,
    principals: Vec<Principal>,
    principal_aliases: Vec<PrincipalAlias>,
    memberships: Vec<Membership>,
    hierarchy: Vec<HierarchyLink>,
    operations: Vec<Operation>,
    tests: Vec<PolicyTest>,
}

#[derive(Serialize, Deserialize)]
struct SourceFile {
    name: String,
    digest: [u8; 32],
    owner: u32,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredLocation {
    file: RawSymbol,
    line: u32,
    column: u32,
}

#[derive(Serialize, Deserialize)]
struct Role {
    id: RawSymbol,
    name: RawSymbol,
    description: Option<RawSymbol>,
    built_in: bool,
    bundled: bool,
    assignable_scopes: Vec<RawSymbol>,
    blocks: Vec<PermissionBlock>,
    location: StoredLocation,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PermissionBlock {
    control: PlanePatterns,
    data: PlanePatterns,
    condition: Option<RuleCondition>,
}

#[derive(Serialize, Deserialize)]
struct PlanePatterns {
    include: Vec<ActionPattern>,
    exclude: Vec<ActionPattern>,
}

#[derive(Serialize, Deserialize)]
struct ActionPattern {
    original: RawSymbol,
    folded: RawSymbol,
}

#[derive(Serialize, Deserialize)]
pub(super) struct RuleCondition {
    original: RawSymbol,
    canonical: RawSymbol,
}

#[derive(Serialize, Deserialize)]
struct Assignment {
    id: RawSymbol,
    principal: TableIndex,
    role: TableIndex,
    scope: RawSymbol,
    condition: Option<RuleCondition>,
    validity: Option<Box<ValidityPeriod>>,
    location: StoredLocation,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ValidityPeriod {
    start: Option<Nanoseconds>,
    end: Option<Nanoseconds>,
}

#[derive(Serialize, Deserialize)]
struct Deny {
    id: RawSymbol,
    name: Option<RawSymbol>,
    scope: RawSymbol,
    only_at_scope: bool,
    audit_only: bool,
    applies_to_everyone: bool,
    principals: Vec<TableIndex>,
    excluded: Vec<TableIndex>,
    blocks: Vec<PermissionBlock>,
    condition: Option<RuleCondition>,
    location: StoredLocation,
}

#[derive(Serialize, Deserialize)]
struct Principal {
    id: RawSymbol,
    kind: PrincipalKind,
    has_document: bool,
    disabled: bool,
    display_name: Option<RawSymbol>,
    attributes: Option<Vec<StoredAttribute>>,
    /// `groups_start..groups_end` is this principal's range in [`PolicyV1::memberships`].
    groups_start: u32,
    groups_end: u32,
    location: StoredLocation,
}

#[derive(Serialize, Deserialize)]
pub(super) enum PrincipalKind {
    Unknown,
    Group,
    MailGroup,
    ServicePrincipal,
    User,
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredAttribute {
    source: Source,
    folded: String,
    name: String,
    values: Vec<StoredAttributeValue>,
}

#[derive(Serialize, Deserialize)]
enum Source {
    Resource,
    Request,
    Principal,
    Environment,
}

#[derive(Serialize, Deserialize)]
enum StoredAttributeValue {
    Text(String),
    Integer(i64),
    Bool(bool),
    OtherNumber(String),
}

#[derive(Serialize, Deserialize)]
struct PrincipalAlias {
    name: RawSymbol,
    principal: TableIndex,
    from_assignment: bool,
}

#[derive(Serialize, Deserialize)]
struct Membership {
    group: TableIndex,
    file: RawSymbol,
}

#[derive(Serialize, Deserialize)]
struct HierarchyLink {
    folded_child: String,
    folded_parent: String,
    child: String,
    parent: String,
    location: StoredLocation,
}

#[derive(Serialize, Deserialize)]
struct Operation {
    name: ActionPattern,
    /// `None` if the catalogue lists the operation in both planes.
    plane: Option<Plane>,
    location: StoredLocation,
}

#[derive(Serialize, Deserialize)]
enum Plane {
    Control,
    Data,
}

#[derive(Serialize, Deserialize)]
struct PolicyTest {
    name: String,
    request: String,
    expects_allow: bool,
    location: StoredLocation,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the encoded policy in an `audit.base` file, skipping the header and its length.
    fn policy_bytes(base: &[u8]) -> &[u8] {
        let (length, rest) = base.split_first_chunk().unwrap();
        &rest[u64::from_le_bytes(*length) as usize..]
    }

    #[test]
    fn first_release_policy_round_trips_byte_for_byte() {
        let encoded = policy_bytes(include_bytes!("../../../tests/fixtures/state-1/audit.base"));
        let policy = decode(encoded).unwrap();
        assert!(!policy.assignments.is_empty());
        assert_eq!(encode(&policy).unwrap(), encoded);
    }
}
