//! Compiles a [`Policy`] into a [`Snapshot`], and uses that to decide and explain requests.
//!
//! This module does no I/O and never reads the clock. Start reading at [`Snapshot::judge`].

mod actions;
mod applicable_rules;
mod byte_trie;
mod candidate;
mod caveats;
mod compile;
mod compiled_rule;
mod conditions;
mod decide;
mod decision;
mod decision_context;
mod every_subject;
mod explain;
mod groups;
mod lazy_lists;
mod lazy_name;
mod matching_rules;
mod namespace_filter;
mod partial_request;
mod patch;
mod prefetch;
mod principals;
mod residual_rules;
mod resolve;
mod resources;
mod rule_buckets;
mod scope_key;
mod scoped_assignees;
mod scoped_groups;
mod scopes;
mod string_map;
mod test_runner;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use applicable_rules::{ApplicableDeny, ApplicableRules};
pub use candidate::{Candidate, Outcome, RuleKind};
pub use caveats::ScopeDepth;
pub use compiled_rule::Assignee;
pub use decide::Verdict;
pub use decision::{BadRequest, Decision, Reason};
pub use explain::{Explanation, MAX_EXPLANATION_BYTES};
pub use groups::GroupPaths;
pub use matching_rules::{GrantingAssignments, RecordedRequest};
pub use partial_request::{ApplyingDeny, Certainty, PartialRequest};
pub use prefetch::PREFETCH_GROUP_SIZE;
pub use residual_rules::{NamedAs, ResidualRule, ResidualRules};
pub use resolve::{Subject, Target, sent_time};
pub use scope_key::normalize_request_scope;
pub use scoped_assignees::ScopedAssignees;
pub use scoped_groups::{ScopedGroups, counting_scoped_groups, scoped_group_steps};
pub use scopes::ScopePosition;
pub use test_runner::TestRunner;

use crate::policy::{IndexVec, Policy, RoleId, Shared};

/// An immutable, compiled policy. It contains everything that a decision reads.
#[derive(Debug)]
pub struct Snapshot {
    pub policy: Arc<Policy>,
    pub index: SnapshotIndex,
    /// A note for each warning of the loader that means that part of an export is missing.
    pub missing_data_notes: Vec<String>,
}

/// The lookup structures that are compiled from a policy. Their serialized layout is free to
/// change, because a stored index is read only by the binary that wrote it.
#[derive(Debug, Serialize, Deserialize)]
pub struct SnapshotIndex {
    principals: Shared<principals::PrincipalIndex>,
    scopes: scopes::ScopeTrie,
    actions: Shared<actions::ActionTrie>,
    conditions: Shared<conditions::ConditionTable>,
    resources: Shared<resources::ResourcesByAttribute>,
    blocks: Arc<[compiled_rule::CompiledBlock]>,
    /// The range of `blocks` that belongs to each role.
    role_blocks: IndexVec<RoleId, crate::policy::Span>,
    /// Each role's name, as a range of the string table. It saves an answer two cache misses.
    role_names: IndexVec<RoleId, crate::policy::Span>,
    /// The namespaces of all the actions that each role includes.
    role_namespaces: IndexVec<RoleId, namespace_filter::NamespaceFilter>,
    #[serde(skip)]
    lazy_lists: lazy_lists::LazyLists,
}
