//! Draws the engine's explanation of a decision. Each rule is a chain of boxes from the principal
//! to the action, and the chain is broken at the step where the rule stops applying.

use maud::{Markup, html};

use super::chain::{ChainStep, render_chain};
use super::icons::Icon;
use super::links::GroupChainItem;
use super::{elements, links, rules};
use crate::condition::{PartKind, TermTrace, Trace, Truth};
use crate::engine::{Candidate, Explanation, Outcome, Reason, RuleKind};
use crate::policy::{Plane, Request, RoleId};
use crate::text::pluralize;
use crate::ui::model::UiModel;
use crate::ui::typed_attribute::TypedName;
use crate::ui::url::View;

/// How many rules are visible at first. The rest are in a collapsed section.
const MAX_EXPANDED_RULES: usize = 4;
/// The deepest `depth-N` class in `style.css`.
const MAX_INDENT: usize = 6;

pub struct ExplanationDiagram<'d> {
    pub model: &'d UiModel,
    pub request: &'d Request<'d>,
    pub reason: Reason,
    pub plane: Plane,
}

impl ExplanationDiagram<'_> {
    pub fn render(&self, explanation: &Explanation) -> Markup {
        // The candidates are the rules that the engine considered. Those that deny or grant come
        // first, and if there are any, only they are expanded. Otherwise the role assignments are
        // expanded, to show why each one fails to grant the action.
        let candidates = &explanation.candidates;
        let has_deciding_rule =
            candidates.first().is_some_and(|first| first.outcome <= Outcome::Grants);
        let explains_decision = |candidate: &&Candidate| {
            if has_deciding_rule {
                candidate.outcome <= Outcome::Grants
            } else {
                candidate.kind == RuleKind::RoleAssignment
            }
        };
        let (mut expanded, others): (Vec<_>, Vec<_>) =
            candidates.iter().partition(explains_decision);
        let mut collapsed = expanded.split_off(expanded.len().min(MAX_EXPANDED_RULES));
        collapsed.extend(others);
        html! {
            @if expanded.is_empty() && explanation.omitted == 0 { (self.no_rule_figure()) }
            @for candidate in expanded { (self.rule_figure(candidate)) }
            @if !collapsed.is_empty() {
                details.others {
                    summary { (pluralize(collapsed.len(), "other rule")) " for this principal here" }
                    @for candidate in collapsed { (self.rule_figure(candidate)) }
                }
            }
            @if explanation.omitted > 0 { p.quiet { "And " (explanation.omitted) " more that are not shown." } }
            (links::caveat_notices(self.model, &explanation.notes))
        }
    }

    fn no_rule_figure(&self) -> Markup {
        let missing = ChainStep {
            connector: "holds",
            icon: Icon::Scope,
            caption: "Assignment",
            content: html! { "None here or above" },
            is_satisfied: false,
        };
        html! { figure.why.idle { (render_chain(&[self.first_step(), missing])) } }
    }

    fn rule_figure(&self, candidate: &Candidate) -> Markup {
        let (class, outcome_label) = match (candidate.outcome, candidate.kind) {
            (Outcome::Denies, _) => ("bad", "Denies"),
            (Outcome::Grants, _) if self.reason == Reason::Granted => ("good", "Grants"),
            (Outcome::Grants, _) => ("idle", "Would grant, but is overridden"),
            (Outcome::WouldDeny, _) => ("warn", "Would deny, but only audits"),
            (_, RuleKind::RoleAssignment) => ("idle", "Does not grant"),
            (_, RuleKind::DenyAssignment) => ("idle", "Does not deny"),
        };
        let name = candidate.name.as_ref().unwrap_or(&candidate.id);
        html! {
            figure.why.(class) {
                figcaption {
                    span.badge.(class) { (outcome_label) }
                    span { strong { (name) } " " span.plain { (links::sentence_with_links(self.model, &candidate.why)) } }
                    (elements::file_location(&candidate.file, candidate.line))
                }
                @if let Some(location) = self.model.rule_location(candidate.kind, &candidate.id) { (rules::description(self.model, location)) }
                (render_chain(&self.steps(candidate)))
                @for trace in &candidate.conditions { (self.render_condition_trace(trace)) }
            }
        }
    }

    fn first_step(&self) -> ChainStep {
        let step = ChainStep::for_principal(self.model, "", &self.request.principal);
        ChainStep { is_satisfied: self.reason != Reason::Disabled, ..step }
    }

    fn steps(&self, candidate: &Candidate) -> Vec<ChainStep> {
        let mut steps = vec![self.first_step()];
        steps.extend(
            links::abbreviate_group_chain(&candidate.via)
                .into_iter()
                .map(|item| self.group_step(item)),
        );
        match candidate.role {
            Some(role) => steps.extend(self.assignment_steps(candidate, role)),
            None => steps.push(self.deny_step(candidate)),
        }
        steps.extend(action_steps(candidate, self.plane));
        steps
    }

    fn group_step(&self, item: GroupChainItem<'_>) -> ChainStep {
        match item {
            GroupChainItem::Group(id) => ChainStep::for_principal(self.model, "is in", id),
            GroupChainItem::Omitted(count) => ChainStep {
                connector: "is in",
                icon: Icon::Group,
                caption: "Groups",
                content: html! { (count) " more" },
                is_satisfied: true,
            },
        }
    }

    fn assignment_steps(&self, candidate: &Candidate, role: RoleId) -> [ChainStep; 2] {
        [
            ChainStep {
                connector: "holds",
                icon: Icon::Scope,
                caption: "Assignment at",
                content: links::scope(self.model, &candidate.scope),
                is_satisfied: candidate.outcome != Outcome::OutsideTimeWindow,
            },
            ChainStep {
                connector: "of",
                icon: Icon::Role,
                caption: "Role",
                content: links::role(self.model, role),
                is_satisfied: true,
            },
        ]
    }

    fn deny_step(&self, candidate: &Candidate) -> ChainStep {
        let link = format!("{}#denies", View::Scopes.url(&[("scope", &candidate.scope)]));
        let content = html! {
            a href=(link) { (candidate.name.as_ref().unwrap_or(&candidate.id)) }
            small { "at " (links::scope(self.model, &candidate.scope)) }
        };
        let is_inapplicable = matches!(
            candidate.outcome,
            Outcome::PrincipalExcluded | Outcome::NotInherited | Outcome::WouldDeny
        );
        ChainStep {
            connector: "is under",
            icon: Icon::Deny,
            caption: "Deny",
            content,
            is_satisfied: !is_inapplicable,
        }
    }

    /// Renders a line for each part of a condition. The truth value shown is the result after
    /// applying the part's `NOT`s, so `NOT x` shows false if `x` is true.
    fn render_condition_trace(&self, trace: &Trace) -> Markup {
        html! {
            ul.trace aria-label="The condition, part by part" {
                @for (part, term) in trace.parts() {
                    li class={ "depth-" (part.depth.min(MAX_INDENT)) } {
                        (truth_badge(part.value))
                        div {
                            ("NOT ".repeat(part.negations))
                            @match term {
                                Some(term) => (self.render_term(term)),
                                None if part.kind == PartKind::All => "all of these",
                                None => "any of these",
                            }
                        }
                    }
                }
                @if trace.omitted > 0 { li { "And " (pluralize(trace.omitted, "more term")) } }
            }
        }
    }

    /// Returns whether the request has a value for an attribute, named as a condition writes it.
    fn is_sent(&self, name: &str) -> bool {
        TypedName::parse(name).is_ok_and(|name| name.is_in(&self.request.attributes))
    }

    fn render_term(&self, term: &TermTrace) -> Markup {
        html! {
            (links::condition(self.model, &term.term))
            @for (name, values) in &term.read {
                @let values: Vec<_> = values.iter().map(ToString::to_string).collect();
                small { (name) " is " (values.join(", ")) }
            }
            @for name in &term.missing { small { (name) @if self.is_sent(name) { " was sent but is not read: a document overrides it, or its key differs in case" } @else { " is missing" } } }
        }
    }
}

fn action_steps(candidate: &Candidate, plane: Plane) -> Vec<ChainStep> {
    let pattern_step = |content| ChainStep {
        connector: "lists",
        icon: Icon::Pattern,
        caption: "Pattern",
        content,
        is_satisfied: true,
    };
    let Some(matched) = &candidate.matched else {
        return vec![ChainStep {
            is_satisfied: false,
            ..pattern_step(html! { "None that matches" })
        }];
    };
    let mut steps = vec![pattern_step(links::action_pattern(matched, plane))];
    if let Some(exclusion) = &candidate.excluded_by {
        steps.push(ChainStep {
            connector: "except",
            icon: Icon::Pattern,
            caption: "Exclusion",
            content: links::action_pattern(exclusion, plane),
            is_satisfied: false,
        });
    } else if candidate.has_relevant_condition {
        let is_satisfied = candidate.outcome != Outcome::ConditionNotMet;
        let status = match candidate.outcome {
            Outcome::Grants => "Met",
            Outcome::Denies => "Met or undetermined",
            Outcome::ConditionNotMet => "Not met",
            _ => "Not reached",
        };
        steps.push(ChainStep {
            connector: "only if",
            icon: Icon::Condition,
            caption: "Condition",
            content: html! { (status) },
            is_satisfied,
        });
    }
    steps
}

fn truth_badge(value: Truth) -> Markup {
    html! { span.badge.good[value == Truth::True].warn[value == Truth::Undetermined] { (value.name()) } }
}
