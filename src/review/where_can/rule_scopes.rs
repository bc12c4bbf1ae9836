//! Finds the scopes of a list at which a residual rule applies, given the request's scoped groups.

use super::scope_expansion::ScopeExpander;
use crate::engine::{BadRequest, NamedAs, ResidualRule, ScopedAssignees};
use crate::policy::{Policy, RuleId};
use crate::text::quoted;

/// The limit on the comparisons of a rule's scope with one scoped group's.
const MAX_STEPS: usize = 4_000_000;

pub struct RuleScopeFinder<'a, 'p> {
    policy: &'a Policy,
    expander: &'a ScopeExpander<'p>,
    scoped: &'a ScopedAssignees,
    steps: usize,
}

impl<'a, 'p> RuleScopeFinder<'a, 'p> {
    pub fn new(
        policy: &'a Policy,
        expander: &'a ScopeExpander<'p>,
        scoped: &'a ScopedAssignees,
    ) -> Self {
        Self { policy, expander, scoped, steps: 0 }
    }

    /// Returns the case-folded scopes at which the rule applies. Unless `is_exact` is set, it applies
    /// below them too. `rule_scope` is the rule's own scope, case-folded.
    pub fn find<'s>(
        &mut self,
        rule: &ResidualRule,
        rule_scope: &'s str,
        is_exact: bool,
    ) -> Result<Vec<&'s str>, BadRequest>
    where
        'a: 's,
    {
        let mut scopes = match is_exact {
            false => self.expander.prefixes_for(rule_scope),
            true if self.expander.contains(rule_scope) => vec![rule_scope],
            true => Vec::new(),
        };
        if let NamedAs::ScopedGroups(groups) = &rule.named {
            self.charge(scopes.len() * groups.len())?;
            let mut as_member = Vec::new();
            for scope in scopes {
                for &group in groups {
                    if self.scoped.is_member_at(group, scope) {
                        as_member.push(scope);
                    } else if !is_exact {
                        let below = self.scoped.scopes_below(group, scope);
                        self.charge(below.len())?;
                        as_member.extend(below);
                    }
                }
            }
            scopes = as_member;
        }

        let excluded = &rule.excluded_groups;
        self.charge(scopes.len() * excluded.len())?;
        scopes
            .retain(|scope| !excluded.iter().any(|&group| self.scoped.is_member_at(group, scope)));
        if !is_exact {
            self.reject_exclusion_below(rule, &scopes)?;
        }
        Ok(scopes)
    }

    /// Fails if a deny applies at one of `scopes`, but excludes the subject somewhere below it. A
    /// filter cannot say so, because its `deny` entries have no exceptions.
    fn reject_exclusion_below(
        &self,
        rule: &ResidualRule,
        scopes: &[&str],
    ) -> Result<(), BadRequest> {
        let RuleId::Deny(deny) = rule.rule else { return Ok(()) };
        for &group in &rule.excluded_groups {
            for scope in scopes {
                let Some(&entry_scope) = self.scoped.scopes_below(group, scope).first() else {
                    continue;
                };
                let strings = &*self.policy.strings;
                let deny = &self.policy.denies[deny];
                return Err(BadRequest::unsupported_in_filter(format!(
                    "deny {} ({}) excludes {}, which the principal is in only at {}, and a filter cannot make an exception to a deny; check each row instead",
                    quoted(&strings[deny.display_name()]),
                    deny.location.file_and_line(strings),
                    quoted(self.policy.principal_id(group)),
                    quoted(entry_scope),
                )));
            }
        }
        Ok(())
    }

    fn charge(&mut self, steps: usize) -> Result<(), BadRequest> {
        self.steps += steps;
        if self.steps > MAX_STEPS {
            return Err(BadRequest::too_costly(
                "matching the scoped groups with the rules exceeds the limit of 4,000,000 steps; ask for a narrower scope",
            ));
        }
        Ok(())
    }
}
