//! Converts a policy from its in-memory form to storage format 1.
//!
//! Each type is destructured without `..`, so a new field is a compile error here and cannot be
//! dropped by accident.

use super::*;
use crate::condition;
use crate::policy::{self, CataloguePlane, Span, StringTable, Symbol};
use crate::text::case;

pub fn index_from_id(id: impl Into<usize>) -> TableIndex {
    id.into() as TableIndex
}

impl<'p> From<&'p policy::Policy> for PolicyV1<'p> {
    fn from(policy: &'p policy::Policy) -> Self {
        let policy::Policy {
            revision,
            strings,
            files,
            roles,
            // Role aliases are not stored, because they are not needed to serve a linked policy.
            role_aliases: _,
            assignments,
            denies,
            principals,
            principal_aliases,
            memberships,
            hierarchy,
            // Format 2 adds the resources.
            resources: _,
            operations,
            tests,
            // Format 3 adds these.
            guardrails: _,
            eligibilities: _,
            unknown_role_eligibilities: _,
            incomplete_assignments: _,
            profiles: _,
        } = policy;
        let StringTable { buffer, ends } = &**strings;
        let policy::Hierarchy { parents } = &**hierarchy;
        Self {
            revision: revision.clone(),
            string_buffer: buffer.into(),
            string_ends: ends.into(),
            files: convert_all(files),
            roles: convert_all(roles.iter().map(|role| &**role)),
            assignments: convert_all(assignments),
            denies: convert_all(denies),
            principals: convert_all(principals),
            principal_aliases: convert_all(principal_aliases),
            memberships: convert_all(memberships),
            hierarchy: parents
                .iter()
                .map(|(folded_child, link)| link_to_stored(folded_child, link))
                .collect(),
            operations: convert_all(operations),
            tests: convert_all(tests),
        }
    }
}

impl From<&policy::SourceFile> for SourceFile {
    fn from(file: &policy::SourceFile) -> Self {
        let policy::SourceFile { name, digest, owner } = file.clone();
        Self { name, digest, owner }
    }
}

impl From<policy::SourceLocation> for StoredLocation {
    fn from(policy::SourceLocation { file, line, column }: policy::SourceLocation) -> Self {
        Self { file: file.raw(), line, column }
    }
}

impl From<&policy::Role> for Role {
    fn from(role: &policy::Role) -> Self {
        let &policy::Role {
            id,
            name,
            description,
            built_in,
            bundled,
            ref assignable_scopes,
            ref blocks,
            location,
        } = role;
        Self {
            id: id.raw(),
            name: name.raw(),
            description: description.map(Symbol::raw),
            built_in,
            bundled,
            assignable_scopes: assignable_scopes.iter().copied().map(Symbol::raw).collect(),
            blocks: convert_all(blocks),
            location: location.into(),
        }
    }
}

impl From<&policy::PermissionBlock> for PermissionBlock {
    fn from(
        policy::PermissionBlock { control, data, condition }: &policy::PermissionBlock,
    ) -> Self {
        Self { control: control.into(), data: data.into(), condition: condition.map(Into::into) }
    }
}

impl From<&policy::PlanePatterns> for PlanePatterns {
    fn from(policy::PlanePatterns { include, exclude }: &policy::PlanePatterns) -> Self {
        Self { include: convert_all(include), exclude: convert_all(exclude) }
    }
}

impl From<&policy::ActionPattern> for ActionPattern {
    fn from(policy::ActionPattern { original, folded }: &policy::ActionPattern) -> Self {
        Self { original: original.raw(), folded: folded.raw() }
    }
}

impl From<policy::RuleCondition> for RuleCondition {
    fn from(policy::RuleCondition { original, canonical }: policy::RuleCondition) -> Self {
        Self { original: original.raw(), canonical: canonical.raw() }
    }
}

impl From<&policy::Assignment> for Assignment {
    fn from(assignment: &policy::Assignment) -> Self {
        let &policy::Assignment { id, principal, role, scope, condition, ref validity, location } =
            assignment;
        Self {
            id: id.raw(),
            principal: index_from_id(principal),
            role: index_from_id(role),
            scope: scope.raw(),
            condition: condition.map(Into::into),
            validity: validity.as_deref().map(|&validity| Box::new(validity.into())),
            location: location.into(),
        }
    }
}

impl From<policy::ValidityPeriod> for ValidityPeriod {
    fn from(policy::ValidityPeriod { start, end }: policy::ValidityPeriod) -> Self {
        Self { start: start.map(|time| time.0), end: end.map(|time| time.0) }
    }
}

impl From<&policy::Deny> for Deny {
    fn from(deny: &policy::Deny) -> Self {
        let &policy::Deny {
            id,
            name,
            scope,
            only_at_scope,
            audit_only,
            // Format 3 adds this.
            is_system_protected: _,
            applies_to_everyone,
            ref principals,
            ref excluded,
            ref blocks,
            condition,
            location,
        } = deny;
        Self {
            id: id.raw(),
            name: name.map(Symbol::raw),
            scope: scope.raw(),
            only_at_scope,
            audit_only,
            applies_to_everyone,
            principals: principals.iter().copied().map(index_from_id).collect(),
            excluded: excluded.iter().copied().map(index_from_id).collect(),
            blocks: convert_all(blocks),
            condition: condition.map(Into::into),
            location: location.into(),
        }
    }
}

impl From<&policy::Principal> for Principal {
    fn from(principal: &policy::Principal) -> Self {
        let &policy::Principal {
            id,
            kind,
            is_declared,
            disabled,
            display_name,
            ref attributes,
            groups,
            location,
        } = principal;
        let Span { start: groups_start, end: groups_end } = groups;
        Self {
            id: id.raw(),
            kind: kind.into(),
            has_document: is_declared,
            disabled,
            display_name: display_name.map(Symbol::raw),
            attributes: attributes.as_deref().map(attributes_to_stored),
            groups_start,
            groups_end,
            location: location.into(),
        }
    }
}

impl From<policy::PrincipalKind> for PrincipalKind {
    fn from(kind: policy::PrincipalKind) -> Self {
        match kind {
            policy::PrincipalKind::Unknown => Self::Unknown,
            policy::PrincipalKind::Group => Self::Group,
            policy::PrincipalKind::MailGroup => Self::MailGroup,
            policy::PrincipalKind::ServicePrincipal => Self::ServicePrincipal,
            policy::PrincipalKind::User => Self::User,
        }
    }
}

pub fn attributes_to_stored(attributes: &condition::Attributes) -> Vec<StoredAttribute> {
    let mut stored = Vec::new();
    for (source, name, values) in attributes.iter() {
        stored.push(StoredAttribute {
            source: source.into(),
            folded: case::fold(name).into(),
            name: name.into(),
            values: convert_all(values),
        });
    }
    stored
}

impl From<condition::Source> for Source {
    fn from(source: condition::Source) -> Self {
        match source {
            condition::Source::Resource => Self::Resource,
            condition::Source::Request => Self::Request,
            condition::Source::Principal => Self::Principal,
            condition::Source::Environment => Self::Environment,
        }
    }
}

impl From<&condition::AttributeValue> for StoredAttributeValue {
    fn from(value: &condition::AttributeValue) -> Self {
        match value.clone() {
            condition::AttributeValue::Text(text) => Self::Text(text),
            condition::AttributeValue::Integer(number) => Self::Integer(number),
            condition::AttributeValue::Bool(flag) => Self::Bool(flag),
            condition::AttributeValue::OtherNumber(digits) => Self::OtherNumber(digits),
        }
    }
}

impl From<&policy::PrincipalAlias> for PrincipalAlias {
    fn from(
        &policy::PrincipalAlias { name, principal, from_assignment, location: _ }: &policy::PrincipalAlias,
    ) -> Self {
        Self { name: name.raw(), principal: index_from_id(principal), from_assignment }
    }
}

impl From<&policy::Membership> for Membership {
    fn from(&policy::Membership { group, file }: &policy::Membership) -> Self {
        Self { group: index_from_id(group), file: file.raw() }
    }
}

fn link_to_stored(folded_child: &str, link: &policy::HierarchyLink) -> HierarchyLink {
    let policy::HierarchyLink { folded_parent, child, parent, location } = link.clone();
    HierarchyLink {
        folded_child: folded_child.into(),
        folded_parent,
        child,
        parent,
        location: location.into(),
    }
}

impl From<&policy::Operation> for Operation {
    fn from(&policy::Operation { ref name, plane, location }: &policy::Operation) -> Self {
        let plane = match plane {
            CataloguePlane::Only(policy::Plane::Control) => Some(Plane::Control),
            CataloguePlane::Only(policy::Plane::Data) => Some(Plane::Data),
            CataloguePlane::Both => None,
        };
        Self { name: name.into(), plane, location: location.into() }
    }
}

impl From<&policy::PolicyTest> for PolicyTest {
    fn from(test: &policy::PolicyTest) -> Self {
        // `expected_reason` is not stored: a stored policy's tests are never run again, and the
        // audit log does not record tests.
        let policy::PolicyTest { name, request, expects_allow, expected_reason: _, location } =
            test.clone();
        Self { name, request, expects_allow, location: location.into() }
    }
}
