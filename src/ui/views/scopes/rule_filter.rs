//! Narrows the lists of the Scopes view to some principals, roles or scopes.

use maud::{Markup, html};

use crate::policy::{
    Assignment, Eligibility, IndexVec, PrincipalId, Role, RoleId, StringTable, Symbol,
};
use crate::text::case;
use crate::ui::html::fields;
use crate::ui::model::UiModel;
use crate::ui::page_context::PageContext;
use crate::ui::search::SearchWords;
use crate::ui::url::View;

/// The URL field that keeps only the roles that do more than read.
pub const CHANGING_FIELD: &str = "changing";

pub struct RuleFilter<'f> {
    model: &'f UiModel,
    words: SearchWords,
    /// For each role, whether it does more than read. `None` if every role is wanted.
    is_changing: Option<IndexVec<RoleId, bool>>,
}

impl<'f> RuleFilter<'f> {
    pub fn from_query(context: &PageContext<'f>) -> Self {
        let policy = context.model.policy();
        let classify =
            || policy.roles.iter().map(|role| does_more_than_read(role, &policy.strings)).collect();
        Self {
            model: context.model,
            words: SearchWords::new(context.query.get("filter")),
            is_changing: (!context.query.get(CHANGING_FIELD).is_empty()).then(classify),
        }
    }

    pub fn is_active(&self) -> bool {
        !self.words.is_empty() || self.is_changing.is_some()
    }

    pub fn keeps_assignment(&self, assignment: &Assignment) -> bool {
        self.keeps(Some(assignment.principal), "", assignment.role, assignment.scope)
    }

    pub fn keeps_eligibility(&self, eligibility: &Eligibility) -> bool {
        let strings = &*self.model.policy().strings;
        let principal = self.model.principal_with_id(&strings[eligibility.principal]);
        let name = &strings[eligibility.principal_name.unwrap_or(eligibility.principal)];
        self.keeps(principal, &case::fold(name), eligibility.role, eligibility.scope)
    }

    fn keeps(
        &self,
        principal: Option<PrincipalId>,
        other_name: &str,
        role: RoleId,
        scope: Symbol,
    ) -> bool {
        if self.is_changing.as_ref().is_some_and(|is_changing| !is_changing[role]) {
            return false;
        }
        if self.words.is_empty() {
            return true;
        }
        let model = self.model;
        let names = principal.map_or("", |principal| model.search_text(principal));
        let tree = &model.scope_tree;
        let [path, container] = tree
            .find(&model.policy().strings[scope])
            .map_or(["", ""], |node| tree.nodes[node].search_texts());
        self.words.matches(&[names, other_name, &model.role_search_texts[role], path, container])
    }

    pub fn form(&self, context: &PageContext<'_>) -> Markup {
        html! {
            form.filter action=(View::Scopes.segment()) {
                (fields::hidden_copies(context, &["scope"]))
                input type="search" name="filter" value=(fields::escape_field_value(context.query.get("filter")))
                    placeholder="Filter by person, role or scope" aria-label="Filter by person, role or scope";
                label { input type="checkbox" name=(CHANGING_FIELD) value="1" checked[self.is_changing.is_some()]; "Only roles that do more than read" }
                button { "Filter" }
            }
        }
    }
}

fn does_more_than_read(role: &Role, strings: &StringTable) -> bool {
    let mut patterns = role
        .blocks
        .iter()
        .flat_map(|block| block.control.include.iter().chain(&block.data.include));
    patterns.any(|pattern| !strings[pattern.folded].ends_with("/read"))
}
