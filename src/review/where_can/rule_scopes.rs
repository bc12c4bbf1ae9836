//! Finds the scopes of a list at which a residual rule applies, given the request's scoped groups.

use super::entries::{FilterEntry, FilterEntrySet};
use super::scope_expansion::ScopeExpander;
use crate::engine::{BadRequest, NamedAs, ResidualRule, ScopedAssignees};
use crate::policy::{DenyId, Policy, PrincipalId, RuleId};
use crate::text::quoted;

/// The limit on the comparisons of a rule's scope with one scoped group's.
const MAX_STEPS: usize = 4_000_000;
/// A comparison of longer scopes counts as several.
const BYTES_PER_STEP: usize = 256;

/// A scope within a deny's, at which the deny excludes the subject through a scoped group.
struct Exception<'a> {
    deny: DenyId,
    group: PrincipalId,
    scope: &'a str,
}

pub struct RuleScopeFinder<'a, 'p> {
    policy: &'a Policy,
    expander: &'a ScopeExpander<'p>,
    scoped: &'a ScopedAssignees,
    steps: usize,
    exceptions: Vec<Exception<'a>>,
}

impl<'a, 'p> RuleScopeFinder<'a, 'p> {
    pub fn new(
        policy: &'a Policy,
        expander: &'a ScopeExpander<'p>,
        scoped: &'a ScopedAssignees,
    ) -> Self {
        Self { policy, expander, scoped, steps: 0, exceptions: Vec::new() }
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
            self.charge(&scopes, groups.len())?;
            let mut as_member = Vec::new();
            for scope in scopes {
                for &group in groups {
                    if self.scoped.is_member_at(group, scope) {
                        as_member.push(scope);
                    } else if !is_exact {
                        let below = self.scoped.scopes_below(group, scope);
                        self.charge(&below, 1)?;
                        as_member.extend(below);
                    }
                }
            }
            scopes = as_member;
        }

        let excluded = &rule.excluded_groups;
        self.charge(&scopes, excluded.len())?;
        scopes
            .retain(|scope| !excluded.iter().any(|&group| self.scoped.is_member_at(group, scope)));
        let (RuleId::Deny(deny), false) = (rule.rule, is_exact) else { return Ok(scopes) };
        for &group in excluded {
            for scope in &scopes {
                let below = self.scoped.scopes_below(group, scope);
                self.charge(&below, 1)?;
                self.exceptions.extend(below.into_iter().map(|scope| Exception {
                    deny,
                    group,
                    scope,
                }));
            }
        }
        Ok(scopes)
    }

    /// Fails if one of the denies so far has an exception where `allow` matches some row. A filter
    /// cannot say so, because its `deny` entries have no exceptions.
    pub fn reject_exceptions_within(&self, allow: &[FilterEntry]) -> Result<(), BadRequest> {
        if self.exceptions.is_empty() {
            return Ok(());
        }
        let allowed = FilterEntrySet::without_redundant(allow.to_vec());
        let mut seen = foldhash::HashSet::default();
        for &Exception { deny, group, scope } in &self.exceptions {
            let rows = || FilterEntry { scope: scope.into(), is_exact: false, condition: None };
            if !seen.insert(scope) || !allowed.overlaps(&rows()) {
                continue;
            }
            let strings = &*self.policy.strings;
            let deny = &self.policy.denies[deny];
            return Err(BadRequest::unsupported_in_filter(format!(
                "deny {} ({}) excludes {}, which the principal is in only at {}, and a filter cannot make an exception to a deny; check each row instead",
                quoted(&strings[deny.display_name()]),
                deny.location.file_and_line(strings),
                quoted(self.policy.principal_id(group)),
                quoted(scope),
            )));
        }
        Ok(())
    }

    /// Charges for comparing each of `scopes` with `group_count` groups.
    fn charge(&mut self, scopes: &[&str], group_count: usize) -> Result<(), BadRequest> {
        let steps: usize = scopes.iter().map(|scope| 1 + scope.len() / BYTES_PER_STEP).sum();
        self.steps += steps * group_count;
        if self.steps > MAX_STEPS {
            return Err(BadRequest::too_costly(
                "matching the scoped groups with the rules exceeds the limit of 4,000,000 steps; ask for a narrower scope",
            ));
        }
        Ok(())
    }
}
