//! Compiles a [`Policy`] into a [`Snapshot`].

use std::sync::Arc;

use super::compiled_rule::{Assignee, CompiledBlock, CompiledRule, RulePermissions};
use super::conditions::{ConditionId, ConditionTable};
use super::lazy_lists::LazyLists;
use super::namespace_filter::NamespaceFilter;
use super::principals::PrincipalIndex;
use super::resources::ResourcesByAttribute;
use super::scopes::{PendingRule, ScopeTrie};
use super::{Snapshot, SnapshotIndex, actions};
use crate::parallel::run_in_parallel;
use crate::policy::{
    Assignment, AssignmentId, ByPlane, Deny, DenyId, IndexVec, PermissionBlock, Plane, Policy,
    RoleId, Span, StringTable,
};

impl Snapshot {
    pub fn compile(policy: Arc<Policy>) -> Self {
        let index = SnapshotIndex::new(&policy);
        Self { policy, index, missing_data_notes: Vec::new() }
    }
}

impl SnapshotIndex {
    fn new(policy: &Policy) -> Self {
        let Policy {
            strings,
            roles,
            assignments,
            denies,
            hierarchy,
            resources,
            operations,
            // `PrincipalIndex::new` reads these three.
            principals: _,
            principal_aliases: _,
            memberships: _,
            // No decision depends on these.
            revision: _,
            files: _,
            role_aliases: _,
            incomplete_assignments: _,
            tests: _,
            guardrails: _,
            eligibilities: _,
            unknown_role_eligibilities: _,
            profiles: _,
        } = policy;
        let mut compiler = Compiler {
            strings,
            actions: actions::ActionTrieBuilder::new(strings),
            conditions: ConditionTable::default(),
            blocks: Vec::new(),
        };
        let mut compiled_roles = IndexVec::with_capacity(roles.len());
        for role in roles {
            compiled_roles.push(compiler.compile_blocks(&role.blocks));
        }
        let grants = compiler.compile_assignments(assignments, &compiled_roles);
        let denies = compiler.compile_denies(denies);
        let build_scopes = || ScopeTrie::new(strings, hierarchy, resources, &grants, &denies);
        let (scopes, principals) = run_in_parallel(build_scopes, || PrincipalIndex::new(policy));
        Self {
            principals: principals.into(),
            scopes,
            actions: compiler.actions.finish(operations).into(),
            conditions: compiler.conditions.into(),
            resources: ResourcesByAttribute::new(resources).into(),
            blocks: compiler.blocks.into(),
            role_namespaces: compiled_roles.iter().map(|role| role.namespaces).collect(),
            role_blocks: compiled_roles.iter().map(|role| role.span).collect(),
            role_names: roles.iter().map(|role| strings.span(role.name)).collect(),
            lazy_lists: LazyLists::default(),
        }
    }
}

/// `blocks` and `namespaces` are those of the assignment's role, and `condition` is its own.
pub fn compile_assignment(
    rule: AssignmentId,
    assignment: &Assignment,
    blocks: Span,
    namespaces: NamespaceFilter,
    condition: Option<ConditionId>,
) -> PendingRule<AssignmentId> {
    let Assignment { id: _, principal, role: _, scope, condition: _, validity, location: _ } =
        assignment;
    let compiled = CompiledRule {
        assignee: Assignee::from(*principal),
        rule,
        permissions: RulePermissions { blocks, condition },
        needs_policy_look_up: validity.is_some(),
    };
    PendingRule { scope: *scope, namespaces, compiled }
}

/// Accumulates the patterns, conditions and blocks of all the roles and rules.
struct Compiler<'p> {
    strings: &'p StringTable,
    actions: actions::ActionTrieBuilder<'p>,
    conditions: ConditionTable,
    blocks: Vec<CompiledBlock>,
}

/// The permission blocks of one role or deny.
#[derive(Clone, Copy)]
struct CompiledBlocks {
    span: Span,
    /// The namespaces of all the actions that the blocks include.
    namespaces: NamespaceFilter,
}

impl Compiler<'_> {
    fn compile_assignments(
        &mut self,
        assignments: &IndexVec<AssignmentId, Assignment>,
        roles: &IndexVec<RoleId, CompiledBlocks>,
    ) -> Vec<PendingRule<AssignmentId>> {
        let mut pending_rules = Vec::with_capacity(assignments.len());
        for (rule, assignment) in assignments.iter_enumerated() {
            let CompiledBlocks { span, namespaces } = roles[assignment.role];
            let condition = self.conditions.add(assignment.condition, self.strings);
            pending_rules.push(compile_assignment(rule, assignment, span, namespaces, condition));
        }
        pending_rules
    }

    fn compile_denies(&mut self, denies: &IndexVec<DenyId, Deny>) -> Vec<PendingRule<DenyId>> {
        let mut pending_rules = Vec::new();
        for (rule, deny) in denies.iter_enumerated() {
            let Deny {
                id: _,
                name: _,
                is_system_protected: _,
                scope,
                only_at_scope,
                audit_only,
                applies_to_everyone,
                principals,
                excluded,
                blocks,
                condition,
                location: _,
            } = deny;
            let CompiledBlocks { span, namespaces } = self.compile_blocks(blocks);
            let permissions = RulePermissions {
                blocks: span,
                condition: self.conditions.add(*condition, self.strings),
            };
            let needs_policy_look_up = *only_at_scope || *audit_only || !excluded.is_empty();
            let assignees = if *applies_to_everyone {
                vec![Assignee::EVERYONE]
            } else {
                principals.iter().copied().map(Assignee::from).collect()
            };
            for assignee in assignees {
                let compiled = CompiledRule { assignee, rule, permissions, needs_policy_look_up };
                pending_rules.push(PendingRule { scope: *scope, namespaces, compiled });
            }
        }
        pending_rules
    }

    fn compile_blocks(&mut self, blocks: &[PermissionBlock]) -> CompiledBlocks {
        let mut compiled = Vec::new();
        let mut namespaces = NamespaceFilter::EMPTY;
        for PermissionBlock { control, data, condition } in blocks {
            for pattern in control.include.iter().chain(&data.include) {
                namespaces = namespaces
                    .union(NamespaceFilter::from_action(self.strings[pattern.folded].as_bytes()));
            }
            let patterns = ByPlane {
                control: self.actions.add(control, Plane::Control),
                data: self.actions.add(data, Plane::Data),
            };
            compiled.push(CompiledBlock {
                patterns,
                condition: self.conditions.add(*condition, self.strings),
            });
        }
        CompiledBlocks { span: Span::append(&mut self.blocks, compiled), namespaces }
    }
}
