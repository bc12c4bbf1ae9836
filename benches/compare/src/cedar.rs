//! Translates a workload into Cedar, with a template for each role and a template-linked policy for
//! each assignment.

use std::collections::HashMap;

use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityId, EntityUid, PolicyId, PolicySet,
    Request, RestrictedExpression, SlotId, Template,
};

use workload::{Rule, Workload, WorkloadRequest};

pub struct Cedar<'w> {
    workload: &'w Workload,
    /// A template for each role, followed by the template for deny assignments.
    templates: Vec<Template>,
    /// Each principal's rules, with the index of each rule's template.
    by_principal: HashMap<usize, Vec<(usize, &'w Rule)>>,
}

/// Cedar's inputs for one request. Building them is not timed.
pub struct Prepared {
    request: Request,
    entities: Entities,
    /// Only the policies whose principal and scope match the request.
    pub slice: PolicySet,
}

fn uid(kind: &str, id: &str) -> EntityUid {
    EntityUid::from_type_name_and_id(kind.parse().unwrap(), EntityId::new(id))
}

/// Returns an expression that is true if one of `patterns` matches. It is a balanced tree, because
/// Cedar limits the depth of an expression.
fn any_matches(patterns: &[String]) -> String {
    match patterns {
        [] => "false".into(),
        [pattern] if pattern.contains('*') => format!("context.action like \"{pattern}\""),
        [pattern] => format!("context.action == \"{pattern}\""),
        _ => {
            let (first, second) = patterns.split_at(patterns.len() / 2);
            format!("({} || {})", any_matches(first), any_matches(second))
        }
    }
}

fn template(
    number: usize,
    effect: &str,
    actions: &[String],
    not_actions: &[String],
    data_actions: &[String],
) -> Template {
    let [actions, not_actions, data_actions] =
        [actions, not_actions, data_actions].map(any_matches);
    let text = format!(
        "{effect}(principal in ?principal, action, resource in ?resource) \
         when {{ if context.isData then {data_actions} else {actions} && !({not_actions}) }};"
    );
    Template::parse(Some(PolicyId::new(number.to_string())), text).unwrap()
}

impl<'w> Cedar<'w> {
    pub fn new(workload: &'w Workload) -> Self {
        let roles = workload.roles.iter().enumerate().map(|(number, role)| {
            template(number, "permit", &role.actions, &role.not_actions, &role.data_actions)
        });
        let templates = roles
            .chain([template(workload.roles.len(), "forbid", &["*/delete".into()], &[], &[])])
            .collect();
        let mut by_principal: HashMap<_, Vec<_>> = HashMap::new();
        let denies = workload.denies.iter().map(|deny| (workload.roles.len(), deny));
        for (template, rule) in
            workload.assignments.iter().map(|rule| (rule.role, rule)).chain(denies)
        {
            by_principal.entry(rule.principal).or_default().push((template, rule));
        }
        Self { workload, templates, by_principal }
    }

    fn link(&self, rules: impl Iterator<Item = &'w (usize, &'w Rule)>) -> PolicySet {
        let mut set = PolicySet::new();
        for (template, rule) in rules {
            let template = &self.templates[*template];
            if set.template(template.id()).is_none() {
                set.add_template(template.clone()).unwrap();
            }
            let slots = [
                (SlotId::principal(), uid("Principal", &self.workload.ids[rule.principal])),
                (SlotId::resource(), uid("Scope", &rule.scope)),
            ];
            set.link(template.id().clone(), PolicyId::new(&rule.id), slots.into()).unwrap();
        }
        set
    }

    /// Returns the whole policy set, with a policy for every rule.
    pub fn whole(&'w self) -> PolicySet {
        self.link(self.by_principal.values().flatten())
    }

    pub fn prepare(&'w self, request: &WorkloadRequest) -> Prepared {
        let assignees = self.workload.principal_and_groups(request.principal);
        let scopes = self.workload.enclosing_scopes(&request.scope);
        let rules =
            assignees.iter().filter_map(|assignee| self.by_principal.get(assignee)).flatten();
        let (principal, resource) = (uid("Principal", &request.id), uid("Scope", &request.scope));
        let groups = assignees
            .iter()
            .filter(|&&group| group != request.principal)
            .map(|&group| uid("Principal", &self.workload.ids[group]));
        let entities = [
            Entity::new_no_attrs(principal.clone(), groups.collect()),
            Entity::new_no_attrs(
                resource.clone(),
                scopes[1..].iter().map(|scope| uid("Scope", scope)).collect(),
            ),
        ];
        let context = Context::from_pairs([
            ("action".into(), RestrictedExpression::new_string(request.action.clone())),
            ("isData".into(), RestrictedExpression::new_bool(request.is_data_action)),
        ])
        .unwrap();
        Prepared {
            request: Request::new(principal, uid("Action", "any"), resource, context, None)
                .unwrap(),
            entities: Entities::from_entities(entities, None).unwrap(),
            slice: self.link(rules.filter(|(_, rule)| scopes.contains(&rule.scope))),
        }
    }
}

impl Prepared {
    pub fn is_allowed(&self, authorizer: &Authorizer, policies: &PolicySet) -> bool {
        authorizer.is_authorized(&self.request, policies, &self.entities).decision()
            == Decision::Allow
    }
}
