//! Finds who could get an access by steps that the policy already allows, for `who-can --indirect`.
//!
//! A principal's path is a `plan::Plan`. The modules build on one another in this order:
//!
//! 1. `operations` is the table of the operations that permit steps, and `rights` asks the engine
//!    about them.
//! 2. `model` says which rights hold after a plan, and `requirements` which steps may follow it. A
//!    plan is built only by `Model::extend`, so every plan can be carried out.
//! 3. `takeovers` and `deny_bounds` give each principal a lower bound on the length of its plan,
//!    `reach` says which groups and identities the plan can use, and `search` looks for a plan of a
//!    given length. This file tries each length in turn, so the plan is a shortest one.
//! 4. `describe` puts the plan into words.

mod deny_bounds;
mod describe;
mod directory;
mod grants;
mod model;
mod operations;
mod plan;
mod reach;
mod requirements;
mod resources;
mod rights;
mod scopes;
mod search;
mod step_queue;
mod step_view;
mod takeovers;

use foldhash::HashMap;

use self::deny_bounds::DenyBounds;
use self::describe::Describer;
use self::directory::PrincipalRef;
use self::model::Model;
pub use self::operations::StepKind;
use self::plan::{Permit, Plan, Step};
use self::reach::{Breadth, ForwardWalk};
use self::search::Search;
pub use self::step_view::StepView;
use self::takeovers::TakeoverGraph;
use super::{AllowedPrincipal, DecidingAssignment, WhoCanQuery};
use crate::engine::{BadRequest, Certainty, Snapshot};
use crate::policy::{Policy, PrincipalId, PrincipalKind};
use crate::text::Timestamp;

/// The length of the longest path that is searched for.
const MAX_STEPS: usize = 6;
/// The limit on the total length of the steps' sentences, which are about half of the response.
const MAX_DESCRIPTION_BYTES: usize = 64 << 20;

/// A plan, and what permits the queried action after it.
struct Path {
    plan: Plan,
    last: Permit,
}

impl Path {
    fn is_unconditional(&self) -> bool {
        let permits = self.plan.taken.iter().map(|taken| taken.permit);
        permits.chain([self.last]).all(|permit| permit.certainty == Certainty::Always)
    }
}

/// Returns the principals in `direct`, which may do the action now, and all those that have a path
/// to it, in no particular order.
pub fn principals_with_paths(
    snapshot: &Snapshot,
    query: &WhoCanQuery,
    direct: &[(PrincipalId, DecidingAssignment)],
    now: Timestamp,
) -> Result<Vec<AllowedPrincipal>, BadRequest> {
    let model = Model::new(snapshot, query, now)?;
    let graph = TakeoverGraph::new(&model, MAX_STEPS);
    let finder = PathFinder {
        deny_bounds: DenyBounds::new(&model, &graph, MAX_STEPS),
        graph,
        model: &model,
    };
    let mut principals: HashMap<_, _> = direct
        .iter()
        .map(|&(id, grant)| {
            (PrincipalRef::Listed(id), AllowedPrincipal::new(id, grant, &snapshot.policy))
        })
        .collect();
    let mut description_bytes = 0;
    for (start, min_steps) in finder.candidates() {
        let path = match principals.get(&start) {
            None => finder.best_path(start, min_steps),
            Some(today) if today.conditional => {
                finder.shortest_path(start, min_steps, Certainty::Always)
            }
            Some(_) => None,
        };
        model.rights.check_limit()?;
        let Some(Path { plan, last }) = path else { continue };
        let mut allowed = Describer { model: &model, plan: &plan }.principal(last);
        description_bytes += allowed.steps.iter().map(|step| step.description.len()).sum::<usize>();
        if description_bytes > MAX_DESCRIPTION_BYTES {
            return Err(BadRequest::too_costly(
                "the descriptions of the steps exceed the limit of 64 MiB",
            ));
        }
        if let Some(today) = principals.remove(&start) {
            allowed = AllowedPrincipal { steps: allowed.steps, acts_as: allowed.acts_as, ..today };
        }
        principals.insert(start, allowed);
    }
    model.rights.check_limit()?;
    Ok(principals.into_values().collect())
}

struct PathFinder<'m> {
    model: &'m Model<'m>,
    graph: TakeoverGraph,
    deny_bounds: DenyBounds,
}

impl PathFinder<'_> {
    /// Returns the enabled principals that may have a path, with their bounds, sorted by id.
    fn candidates(&self) -> Vec<(PrincipalRef, usize)> {
        let directory = &self.model.rights.directory;
        let mut candidates =
            Vec::from_iter(self.graph.bounds.iter().map(|(&id, &min_steps)| (id, min_steps)));
        candidates.retain(|&(principal, _)| {
            !directory.is_disabled(principal)
                && directory.kind(principal) != PrincipalKind::MailGroup
        });
        candidates.sort_by_cached_key(|&(principal, _)| directory.id(principal));
        candidates
    }

    /// Returns a shortest unconditional path or, if there is none, a shortest conditional one. To
    /// show a conditional path where a certain one exists would understate the access.
    fn best_path(&self, start: PrincipalRef, min_steps: usize) -> Option<Path> {
        let path = self.shortest_path(start, min_steps, Certainty::Conditional)?;
        if path.is_unconditional() {
            return Some(path);
        }
        self.shortest_path(start, path.plan.len(), Certainty::Always).or(Some(path))
    }

    fn shortest_path(
        &self,
        start: PrincipalRef,
        min_steps: usize,
        required: Certainty,
    ) -> Option<Path> {
        let min_steps = min_steps.max(self.deny_bounds.min_steps(start, required)?);
        let search = |max_steps, breadth| {
            let walk =
                ForwardWalk { rights: &self.model.rights, graph: &self.graph, max_steps, breadth };
            Search::new(self.model, walk.reach(start), required).find_plan(max_steps)
        };
        let plan = (min_steps.max(1)..=MAX_STEPS).find_map(|limit| {
            search(limit, Breadth::TowardsGoal).or_else(|| search(limit, Breadth::Everything))
        })?;
        let last = match plan.taken.iter().find(|taken| taken.step == Step::BypassRules) {
            Some(bypass) => bypass.permit,
            None => self.model.permit_for_any_actor(&plan, self.model.queried)?,
        };
        Some(Path { plan, last })
    }
}

/// Returns the notes on what the search cannot see, in any policy and in this one.
pub fn notes(policy: &Policy) -> Vec<String> {
    let mut notes = vec![format!(
        "this cannot see Entra's directory roles (such as Global Administrator), eligibility for groups, dynamic membership rules, the hosts of user-assigned identities, stored secrets, roles that no file defines, or paths of more than {MAX_STEPS} steps"
    )];
    let mut lacking = Vec::new();
    let lacks_owners = |id: PrincipalId| {
        matches!(policy.principals[id].kind, PrincipalKind::Group | PrincipalKind::ServicePrincipal)
            && policy.profiles.get(&id).is_none_or(|profile| {
                profile.owners.is_none() && profile.alternative_names.is_empty()
            })
    };
    let count = policy.principals.keys().filter(|&id| lacks_owners(id)).count();
    if count > 0 {
        lacking.push(format!("the `owners` of {count} of the groups and service principals"));
    }
    if policy.profiles.values().all(|profile| profile.alternative_names.is_empty()) {
        lacking.push("any managed identity's resource (`alternativeNames`)".into());
    }
    if policy.eligibilities.is_empty() {
        lacking.push("any eligibility".into());
    }
    if !lacking.is_empty() {
        notes.push(format!("paths may be missing, since no file gives {}", lacking.join(", or ")));
    }
    notes
}
