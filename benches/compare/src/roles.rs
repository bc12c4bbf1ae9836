//! Generates the roles and the operation catalogue of a workload.
//!
//! They have the proportions of Azure's built-in roles. Half of the roles list at most 5 actions, a
//! tenth list more than 24, and the longest list 270. Three quarters of the entries are exact
//! operations. A third of the roles have data actions.

use std::ops::Range;

use fastrand::Rng;
use serde_json::{Value, json};

/// With their types and verbs, these have 18,000 operations, about as many as Azure has.
pub const PROVIDERS: u32 = 150;
const CONTROL_TYPES: Range<u32> = 0..20;
const DATA_TYPES: Range<u32> = 20..24;
const VERBS: [&str; 5] = ["read", "write", "delete", "listKeys/action", "restart/action"];

pub struct Role {
    pub id: String,
    pub actions: Vec<String>,
    pub not_actions: Vec<String>,
    pub data_actions: Vec<String>,
}

pub struct Operation {
    pub name: String,
    pub is_data: bool,
}

impl Operation {
    fn new(provider: u32, resource_type: u32, verb: &str) -> Self {
        Self {
            name: format!(
                "Microsoft.Provider{provider}/resourceType{resource_type}/childResources/{verb}"
            ),
            is_data: DATA_TYPES.contains(&resource_type),
        }
    }

    /// An operation of a provider that the catalogue lacks is a control action.
    pub fn random(rng: &mut Rng, provider: u32) -> Self {
        let types = if provider < PROVIDERS { 0..DATA_TYPES.end } else { CONTROL_TYPES };
        Self::new(provider, rng.u32(types), rng.choice(VERBS).unwrap())
    }
}

fn all_operations() -> impl Iterator<Item = Operation> {
    let types = (0..PROVIDERS)
        .flat_map(|provider| (0..DATA_TYPES.end).map(move |number| (provider, number)));
    types.flat_map(|(provider, number)| VERBS.map(|verb| Operation::new(provider, number, verb)))
}

pub fn catalogue() -> Value {
    let entry =
        |operation: Operation| json!({"name": operation.name, "isDataAction": operation.is_data});
    json!({"operations": Vec::from_iter(all_operations().map(entry))})
}

fn list_length(rng: &mut Rng) -> usize {
    let lengths = match rng.u32(..100) {
        0..50 => 1..=5,
        50..75 => 6..=10,
        75..90 => 11..=24,
        90..99 => 25..=50,
        _ => 73..=270,
    };
    rng.usize(lengths)
}

fn patterns(rng: &mut Rng, count: usize, types: Range<u32>) -> Vec<String> {
    let providers = Vec::from_iter((0..3 + count / 10).map(|_| rng.u32(..PROVIDERS)));
    let mut patterns = Vec::new();
    for _ in 0..count {
        let provider = *rng.choice(&providers).unwrap();
        let resource_type = rng.u32(types.clone());
        patterns.push(match rng.u32(..8) {
            0 => format!("Microsoft.Provider{provider}/*/read"),
            1 => format!("Microsoft.Provider{provider}/resourceType{resource_type}/*"),
            _ => Operation::new(provider, resource_type, rng.choice(VERBS).unwrap()).name,
        });
    }
    patterns.sort();
    patterns.dedup();
    patterns
}

impl Role {
    /// Role 0 is like Reader, and role 1 is like Contributor.
    pub fn new(rng: &mut Rng, id: String, number: usize) -> Self {
        let mut role =
            Self { id, actions: Vec::new(), not_actions: Vec::new(), data_actions: Vec::new() };
        if number == 0 {
            role.actions.push("*/read".into());
            return role;
        }
        if number == 1 {
            role.actions.push("*".into());
            role.not_actions = patterns(rng, 11, CONTROL_TYPES);
            return role;
        }
        let count = list_length(rng);
        role.actions = patterns(rng, count, CONTROL_TYPES);
        if number.is_multiple_of(3) {
            let count = list_length(rng).div_ceil(2);
            role.data_actions = patterns(rng, count, DATA_TYPES);
        }
        if number.is_multiple_of(10) {
            let wildcard = role.actions.iter().find(|action| action.ends_with('*'));
            role.not_actions
                .extend(wildcard.map(|action| action.replace('*', "childResources/delete")));
        }
        role
    }

    /// Returns an operation that one of the role's entries matches.
    pub fn listed_operation(&self, rng: &mut Rng) -> Operation {
        let position = rng.usize(..self.actions.len() + self.data_actions.len());
        let pattern = self.actions.iter().chain(&self.data_actions).nth(position).unwrap();
        let is_data = position >= self.actions.len();
        let resource_type = rng.u32(if is_data { DATA_TYPES } else { CONTROL_TYPES });
        let pattern = match pattern.strip_prefix('*') {
            Some(tail) => format!("Microsoft.Provider{}/*{tail}", rng.u32(..PROVIDERS)),
            None => pattern.clone(),
        };
        let mut filling = "childResources".to_owned();
        if !pattern.contains("/resourceType") {
            filling = format!("resourceType{resource_type}/{filling}");
        }
        if pattern.ends_with('*') {
            filling += "/write";
        }
        Operation { name: pattern.replace('*', &filling), is_data }
    }
}
