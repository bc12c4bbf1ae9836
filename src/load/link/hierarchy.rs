//! Merges the management groups from every file into one hierarchy, and checks that it is a tree.

use foldhash::HashSet;

use super::Linker;
use crate::diagnostic::Code;
use crate::load::parsed_file::ParentDocument;
use crate::policy::{Hierarchy, HierarchyLink, SourceLocation, Symbol, scope};
use crate::text::{case, quoted};

/// The maximum depth of the hierarchy. Azure itself allows only six levels.
const MAX_DEPTH: usize = 64;

/// The case-folded scopes of the management groups that have children.
pub struct ParentScopes(HashSet<String>);

impl Linker<'_> {
    pub fn link_hierarchy(&mut self) {
        let mut hierarchy = Hierarchy::default();
        for ParentDocument { child_key, parent } in self.documents(|file| &file.parents) {
            let first =
                hierarchy.parents.entry(child_key.clone()).or_insert_with(|| parent.clone());
            if first.folded_parent != parent.folded_parent {
                self.report_two_parents(first, parent);
            }
        }
        for (child_key, parent) in &hierarchy.parents {
            if hierarchy.ancestors(child_key).nth(MAX_DEPTH + 1).is_some() {
                // Leave the policy's hierarchy empty, because a cycle would make later checks loop
                // forever.
                return self.report_long_chain(&hierarchy, child_key, parent);
            }
        }
        self.policy.hierarchy = hierarchy.into();
    }

    fn report_two_parents(&mut self, first: &HierarchyLink, second: &HierarchyLink) {
        let message = format!(
            "{} has two parents: {} here, and {} at {}",
            quoted(&second.child),
            quoted(&second.parent),
            quoted(&first.parent),
            self.format_location(first.location)
        );
        self.error(second.location, Code::BadHierarchy, message, "remove the outdated one");
    }

    /// Reports a scope that has more than [`MAX_DEPTH`] ancestors. The error says whether the cause
    /// is a cycle, or a hierarchy that is really that deep.
    fn report_long_chain(&mut self, hierarchy: &Hierarchy, child_key: &str, link: &HierarchyLink) {
        let child = quoted(&link.child);
        // Without a cycle, the longest possible chain has every scope that has a parent, and two
        // more: the top management group and `/`.
        let max_chain_length = hierarchy.parents.len() + 2;
        if hierarchy.ancestors(child_key).nth(max_chain_length).is_some() {
            let message = format!("the parents of {child} form a cycle");
            self.error(
                link.location,
                Code::BadHierarchy,
                message,
                "correct the parent of one of the management groups in the cycle",
            );
        } else {
            let message =
                format!("{child} exceeds the limit of {MAX_DEPTH} levels of management groups");
            self.error(link.location, Code::Limit, message, "flatten the hierarchy");
        }
    }

    pub fn parent_scopes(&self) -> ParentScopes {
        ParentScopes(
            self.policy
                .hierarchy
                .parents
                .values()
                .map(|parent| parent.folded_parent.clone())
                .collect(),
        )
    }

    /// Warns if a rule's scope is a management group that has no known children.
    pub fn check_has_children(
        &mut self,
        rule_scope: Symbol,
        location: SourceLocation,
        parents: &ParentScopes,
    ) {
        let path = &self.interner[rule_scope];
        if !scope::is_management_group(path) || parents.0.contains(&*case::fold(path)) {
            return;
        }
        let message = format!(
            "the policy lists no children of {}, so this rule applies to no subscription",
            quoted(path)
        );
        let help = "run `rbacd import azure`, or save the output of `az account management-group show --name ROOT --expand --recurse`";
        self.warning(location, Code::ChildlessManagementGroup, message, help);
    }
}
