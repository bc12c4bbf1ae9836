//! Defines roles, and the permission blocks that both roles and deny assignments contain.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::action_set::ActionSet;
use super::{ActionPattern, ByPlane, Plane, RoleId, SourceLocation, StringTable, Symbol, scope};
use crate::text::{case, guid, trim};

/// An ABAC condition of a rule or a permission block. Its syntax was checked when it was loaded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RuleCondition {
    /// The condition's text as written.
    pub original: Symbol,
    /// The condition in canonical form, by which conditions are compared.
    pub canonical: Symbol,
}

/// A permission block's patterns for one plane: `actions` and `notActions`, or `dataActions` and
/// `notDataActions`.
#[derive(Clone, Debug, Default)]
pub struct PlanePatterns {
    pub include: Vec<ActionPattern>,
    pub exclude: Vec<ActionPattern>,
}

impl PlanePatterns {
    pub fn action_set<'t>(&self, strings: &'t StringTable) -> ActionSet<'t> {
        ActionSet {
            include: sorted_folded_patterns(&self.include, strings),
            exclude: sorted_folded_patterns(&self.exclude, strings),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &ActionPattern> {
        self.include.iter().chain(&self.exclude)
    }
}

/// Returns the folded patterns, sorted and deduplicated.
fn sorted_folded_patterns<'t>(
    patterns: &[ActionPattern],
    strings: &'t StringTable,
) -> Vec<&'t str> {
    let mut folded: Vec<_> = patterns.iter().map(|pattern| &strings[pattern.folded]).collect();
    folded.sort_unstable();
    folded.dedup();
    folded
}

/// One entry in the `permissions` of a role or a deny assignment.
#[derive(Clone, Debug, Default)]
pub struct PermissionBlock {
    pub control: PlanePatterns,
    pub data: PlanePatterns,
    pub condition: Option<RuleCondition>,
}

/// A permission block in a normalized form. Blocks that differ only in the order of their patterns,
/// in case, or in the formatting of their condition are equal in this form.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ComparableBlock<'t> {
    action_sets: ByPlane<ActionSet<'t>>,
    condition: Option<&'t str>,
}

impl PermissionBlock {
    pub fn patterns(&self, plane: Plane) -> &PlanePatterns {
        if plane.is_data() { &self.data } else { &self.control }
    }

    /// Returns `blocks` as a set for comparison, because their order and any duplicates do not
    /// matter.
    pub fn comparison_keys<'t>(
        blocks: &[Self],
        strings: &'t StringTable,
    ) -> BTreeSet<ComparableBlock<'t>> {
        blocks.iter().map(|block| block.comparison_key(strings)).collect()
    }

    pub fn comparison_key<'t>(&self, strings: &'t StringTable) -> ComparableBlock<'t> {
        let Self { control, data, condition } = self;
        ComparableBlock {
            action_sets: ByPlane {
                control: control.action_set(strings),
                data: data.action_set(strings),
            },
            condition: condition.map(|condition| &strings[condition.canonical]),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Role {
    pub id: Symbol,
    pub name: Symbol,
    pub description: Option<Symbol>,
    /// Whether this is one of Azure's built-in roles, rather than a custom role.
    pub built_in: bool,
    /// Whether the role is bundled with rbacd, rather than defined in the policy directory.
    pub bundled: bool,
    /// The normalized scopes at which the role may be assigned.
    pub assignable_scopes: Vec<Symbol>,
    pub blocks: Vec<PermissionBlock>,
    pub location: SourceLocation,
}

/// An additional name by which an assignment can refer to a role. If a role is defined twice, with
/// the same id but different names, one of the names becomes an alias.
#[derive(Clone, Copy, Debug)]
pub struct RoleAlias {
    pub folded: Symbol,
    pub original: Symbol,
    pub role: RoleId,
    pub location: SourceLocation,
}

/// The parts of a role that affect decisions or where it may be assigned, in a form that can be
/// compared across policies.
#[derive(PartialEq)]
pub struct ComparableRole<'t> {
    built_in: bool,
    assignable_scopes: BTreeSet<Cow<'t, str>>,
    blocks: BTreeSet<ComparableBlock<'t>>,
}

impl Role {
    pub fn comparison_key<'t>(&self, strings: &'t StringTable) -> ComparableRole<'t> {
        // The name is ignored because Azure localizes names in exports, so two copies of the same
        // role may have different names.
        let Self {
            id: _,
            name: _,
            description: _,
            built_in,
            bundled: _,
            assignable_scopes,
            blocks,
            location: _,
        } = self;
        ComparableRole {
            built_in: *built_in,
            assignable_scopes: assignable_scopes
                .iter()
                .map(|&scope| case::fold(&strings[scope]))
                .collect(),
            blocks: PermissionBlock::comparison_keys(blocks, strings),
        }
    }

    /// Returns whether the role may be assigned at this kind of scope. Azure does not allow a
    /// custom role with data actions to be assigned at a management group.
    pub fn supports_scope_kind(&self, scope: &str) -> bool {
        self.built_in
            || !scope::is_management_group(scope)
            || self.blocks.iter().all(|block| block.data.include.is_empty())
    }
}

/// Returns the short id of a role or a rule: the last segment of its full Azure resource id, as a
/// canonical GUID or else case-folded.
pub fn short_id(id: &str) -> Cow<'_, str> {
    let id = id.trim_end_matches('/');
    let start = memchr::memrchr(b'/', id.as_bytes()).map_or(0, |slash| slash + 1);
    let last_segment = trim(&id[start..]);
    if guid::is_already_canonical(last_segment) {
        return Cow::Borrowed(last_segment);
    }
    guid::canonical(last_segment).unwrap_or_else(|| case::fold(last_segment))
}
