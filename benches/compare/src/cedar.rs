//! A workload in Cedar: a template for each role and a link for each assignment.

use std::collections::HashMap;

use cedar_policy::{
    Authorizer, Context, Decision, Entities, Entity, EntityId, EntityUid, PolicyId, PolicySet,
    Request, RestrictedExpression, SlotId, Template,
};

use workload::{Question, Rule, Workload};

pub struct Cedar<'w> {
    workload: &'w Workload,
    /// One for each role, and last the one for denies.
    templates: Vec<Template>,
    by_principal: HashMap<usize, Vec<(usize, &'w Rule)>>,
}

/// All that Cedar needs for one question, made before the clock starts.
pub struct Prepared {
    request: Request,
    entities: Entities,
    /// Only the policies whose principal and scope fit.
    pub slice: PolicySet,
}

fn uid(kind: &str, id: &str) -> EntityUid {
    EntityUid::from_type_name_and_id(kind.parse().unwrap(), EntityId::new(id))
}

fn template(number: usize, effect: &str, actions: &[String], not_actions: &[String]) -> Template {
    let any = |patterns: &[String]| {
        let test = |it: &String| {
            format!("context.action {} \"{it}\"", if it.contains('*') { "like" } else { "==" })
        };
        patterns.iter().map(test).collect::<Vec<_>>().join(" || ")
    };
    let unless = if not_actions.is_empty() {
        String::new()
    } else {
        format!("unless {{ {} }}", any(not_actions))
    };
    let text = format!(
        "{effect}(principal in ?principal, action, resource in ?resource) when {{ {} }} {unless};",
        any(actions)
    );
    Template::parse(Some(PolicyId::new(number.to_string())), text).unwrap()
}

impl<'w> Cedar<'w> {
    pub fn new(workload: &'w Workload) -> Self {
        let roles = workload
            .roles
            .iter()
            .enumerate()
            .map(|(number, role)| template(number, "permit", &role.actions, &role.not_actions));
        let templates = roles
            .chain([template(workload.roles.len(), "forbid", &["*/delete".into()], &[])])
            .collect();
        let mut by_principal: HashMap<_, Vec<_>> = HashMap::new();
        let denies = workload.denies.iter().map(|deny| (workload.roles.len(), deny));
        for (template, rule) in workload.assignments.iter().map(|it| (it.role, it)).chain(denies) {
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

    pub fn whole(&'w self) -> PolicySet {
        self.link(self.by_principal.values().flatten())
    }

    pub fn prepare(&'w self, question: &Question) -> Prepared {
        let holders = self.workload.holders(question.principal);
        let chain = self.workload.chain(&question.scope);
        let held = holders.iter().filter_map(|holder| self.by_principal.get(holder)).flatten();
        let (principal, resource) = (uid("Principal", &question.id), uid("Scope", &question.scope));
        let groups = holders
            .iter()
            .filter(|&&it| it != question.principal)
            .map(|&it| uid("Principal", &self.workload.ids[it]));
        let entities = [
            Entity::new_no_attrs(principal.clone(), groups.collect()),
            Entity::new_no_attrs(
                resource.clone(),
                chain[1..].iter().map(|scope| uid("Scope", scope)).collect(),
            ),
        ];
        let context = Context::from_pairs([(
            "action".into(),
            RestrictedExpression::new_string(question.action.clone()),
        )])
        .unwrap();
        Prepared {
            request: Request::new(principal, uid("Action", "any"), resource, context, None)
                .unwrap(),
            entities: Entities::from_entities(entities, None).unwrap(),
            slice: self.link(held.filter(|(_, rule)| chain.contains(&rule.scope))),
        }
    }
}

impl Prepared {
    pub fn is_allowed(&self, authorizer: &Authorizer, policies: &PolicySet) -> bool {
        authorizer.is_authorized(&self.request, policies, &self.entities).decision()
            == Decision::Allow
    }
}
