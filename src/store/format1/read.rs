//! Converts a policy from storage format 1 to its in-memory form.

use std::sync::Arc;

use super::*;
use crate::condition;
use crate::policy::{self, CataloguePlane, Shared, Span, StringTable, Symbol};
use crate::text::Timestamp;

type PrincipalTable = policy::IndexVec<policy::PrincipalId, policy::Principal>;

pub fn id_from_index<Id: From<usize>>(index: TableIndex) -> Id {
    Id::from(index as usize)
}

impl From<PolicyV1<'_>> for policy::Policy {
    fn from(stored: PolicyV1<'_>) -> Self {
        let mut hierarchy = policy::Hierarchy::default();
        for HierarchyLink { folded_child, folded_parent, child, parent, location } in
            stored.hierarchy
        {
            hierarchy.parents.insert(
                folded_child,
                policy::HierarchyLink { folded_parent, child, parent, location: location.into() },
            );
        }
        let principals: PrincipalTable = convert_all(stored.principals);
        let principal_aliases = stored
            .principal_aliases
            .into_iter()
            .filter_map(|alias| alias_from_stored(alias, &principals))
            .collect();
        Self {
            revision: stored.revision,
            incomplete_assignments: Vec::new(),
            guardrails: Shared::default(),
            eligibilities: Shared::default(),
            unknown_role_eligibilities: Shared::default(),
            profiles: Shared::default(),
            strings: Arc::new(StringTable {
                buffer: stored.string_buffer.into(),
                ends: stored.string_ends.into(),
            }),
            files: convert_all(stored.files),
            roles: stored.roles.into_iter().map(|role| Arc::new(role.into())).collect(),
            role_aliases: Shared::default(),
            assignments: convert_all(stored.assignments),
            denies: convert_all(stored.denies),
            principals,
            principal_aliases,
            memberships: convert_all(stored.memberships),
            hierarchy: hierarchy.into(),
            resources: Shared::default(),
            operations: convert_all(stored.operations),
            tests: convert_all(stored.tests),
        }
    }
}

impl From<SourceFile> for policy::SourceFile {
    fn from(SourceFile { name, digest, owner }: SourceFile) -> Self {
        Self { name, digest, owner }
    }
}

impl From<StoredLocation> for policy::SourceLocation {
    fn from(StoredLocation { file, line, column }: StoredLocation) -> Self {
        Self { file: Symbol::from_raw(file), line, column }
    }
}

impl From<Role> for policy::Role {
    fn from(role: Role) -> Self {
        Self {
            id: Symbol::from_raw(role.id),
            name: Symbol::from_raw(role.name),
            description: role.description.map(Symbol::from_raw),
            built_in: role.built_in,
            bundled: role.bundled,
            assignable_scopes: role.assignable_scopes.into_iter().map(Symbol::from_raw).collect(),
            blocks: convert_all(role.blocks),
            location: role.location.into(),
        }
    }
}

impl From<PermissionBlock> for policy::PermissionBlock {
    fn from(PermissionBlock { control, data, condition }: PermissionBlock) -> Self {
        Self { control: control.into(), data: data.into(), condition: condition.map(Into::into) }
    }
}

impl From<PlanePatterns> for policy::PlanePatterns {
    fn from(PlanePatterns { include, exclude }: PlanePatterns) -> Self {
        Self { include: convert_all(include), exclude: convert_all(exclude) }
    }
}

impl From<ActionPattern> for policy::ActionPattern {
    fn from(ActionPattern { original, folded }: ActionPattern) -> Self {
        Self { original: Symbol::from_raw(original), folded: Symbol::from_raw(folded) }
    }
}

impl From<RuleCondition> for policy::RuleCondition {
    fn from(RuleCondition { original, canonical }: RuleCondition) -> Self {
        Self { original: Symbol::from_raw(original), canonical: Symbol::from_raw(canonical) }
    }
}

impl From<Assignment> for policy::Assignment {
    fn from(assignment: Assignment) -> Self {
        Self {
            id: Symbol::from_raw(assignment.id),
            principal: id_from_index(assignment.principal),
            role: id_from_index(assignment.role),
            scope: Symbol::from_raw(assignment.scope),
            condition: assignment.condition.map(Into::into),
            validity: assignment.validity.map(|validity| Box::new((*validity).into())),
            location: assignment.location.into(),
        }
    }
}

impl From<ValidityPeriod> for policy::ValidityPeriod {
    fn from(ValidityPeriod { start, end }: ValidityPeriod) -> Self {
        Self { start: start.map(Timestamp), end: end.map(Timestamp) }
    }
}

impl From<Deny> for policy::Deny {
    fn from(deny: Deny) -> Self {
        Self {
            id: Symbol::from_raw(deny.id),
            name: deny.name.map(Symbol::from_raw),
            scope: Symbol::from_raw(deny.scope),
            only_at_scope: deny.only_at_scope,
            audit_only: deny.audit_only,
            is_system_protected: false,
            applies_to_everyone: deny.applies_to_everyone,
            principals: deny.principals.into_iter().map(id_from_index).collect(),
            excluded: deny.excluded.into_iter().map(id_from_index).collect(),
            blocks: convert_all(deny.blocks),
            condition: deny.condition.map(Into::into),
            location: deny.location.into(),
        }
    }
}

impl From<Principal> for policy::Principal {
    fn from(principal: Principal) -> Self {
        Self {
            id: Symbol::from_raw(principal.id),
            kind: principal.kind.into(),
            is_declared: principal.has_document,
            disabled: principal.disabled,
            display_name: principal.display_name.map(Symbol::from_raw),
            attributes: principal.attributes.map(attributes_from_stored),
            groups: Span { start: principal.groups_start, end: principal.groups_end },
            location: principal.location.into(),
        }
    }
}

impl From<PrincipalKind> for policy::PrincipalKind {
    fn from(kind: PrincipalKind) -> Self {
        match kind {
            PrincipalKind::Unknown => Self::Unknown,
            PrincipalKind::Group => Self::Group,
            PrincipalKind::MailGroup => Self::MailGroup,
            PrincipalKind::ServicePrincipal => Self::ServicePrincipal,
            PrincipalKind::User => Self::User,
        }
    }
}

pub fn attributes_from_stored(stored: Vec<StoredAttribute>) -> Box<condition::Attributes> {
    let mut attributes = condition::Attributes::default();
    for StoredAttribute { source, folded: _, name, values } in stored {
        attributes.set(source.into(), name, convert_all(values));
    }
    Box::new(attributes)
}

impl From<Source> for condition::Source {
    fn from(source: Source) -> Self {
        match source {
            Source::Resource => Self::Resource,
            Source::Request => Self::Request,
            Source::Principal => Self::Principal,
            Source::Environment => Self::Environment,
        }
    }
}

impl From<StoredAttributeValue> for condition::AttributeValue {
    fn from(value: StoredAttributeValue) -> Self {
        match value {
            StoredAttributeValue::Text(text) => Self::Text(text),
            StoredAttributeValue::Integer(number) => Self::Integer(number),
            StoredAttributeValue::Bool(flag) => Self::Bool(flag),
            // The first release stored `250.0` as an `OtherNumber`, but such a number now counts as
            // an integer.
            StoredAttributeValue::OtherNumber(digits) => {
                digits.parse().ok().and_then(Self::from_json).unwrap_or(Self::OtherNumber(digits))
            }
        }
    }
}

/// Converts an alias. The alias's own location is not stored, so its principal's location is used.
/// Returns `None` if the principal's index is out of range.
pub(super) fn alias_from_stored(
    stored: PrincipalAlias,
    principals: &PrincipalTable,
) -> Option<policy::PrincipalAlias> {
    let PrincipalAlias { name, principal, from_assignment } = stored;
    let principal: policy::PrincipalId = id_from_index(principal);
    let location = principals.get(principal)?.location;
    Some(policy::PrincipalAlias {
        name: Symbol::from_raw(name),
        principal,
        from_assignment,
        location,
    })
}

impl From<Membership> for policy::Membership {
    fn from(Membership { group, file }: Membership) -> Self {
        Self { group: id_from_index(group), file: Symbol::from_raw(file) }
    }
}

impl From<Operation> for policy::Operation {
    fn from(Operation { name, plane, location }: Operation) -> Self {
        let plane = match plane {
            Some(Plane::Control) => CataloguePlane::Only(policy::Plane::Control),
            Some(Plane::Data) => CataloguePlane::Only(policy::Plane::Data),
            None => CataloguePlane::Both,
        };
        Self { name: name.into(), plane, location: location.into() }
    }
}

impl From<PolicyTest> for policy::PolicyTest {
    fn from(PolicyTest { name, request, expects_allow, location }: PolicyTest) -> Self {
        Self { name, request, expects_allow, expected_reason: None, location: location.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_whole_number_that_was_stored_as_a_float_is_an_integer() {
        let read = |digits: &str| {
            condition::AttributeValue::from(StoredAttributeValue::OtherNumber(digits.into()))
        };
        assert_eq!(read("250.0"), condition::AttributeValue::Integer(250));
        assert_eq!(read("2.5"), condition::AttributeValue::OtherNumber("2.5".into()));
    }
}
