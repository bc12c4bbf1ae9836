//! An owned copy of the diff between two policies. It borrows from neither snapshot, so it can be
//! cached while the user pages through it.
//!
//! A *row* says that one principal gains or loses some actions at a scope.

use std::sync::Arc;

use foldhash::HashMap;

use super::background::{Job, Jobs};
use crate::analysis::AnalysisProgress;
use crate::engine::Snapshot;
use crate::policy::change::Sides;
use crate::policy::{IndexVec, id_type};
use crate::review::diff::{
    AccessChange, AnalysisTooCostly, Comparison, DetailLine, DiffRowGroup, PatternString,
};

id_type! {
    /// An index into [`OwnedDiff::principals`]. Each principal is stored once, because it may
    /// appear in many groups of rows.
    DiffPrincipalId
}

pub struct OwnedDiff {
    pub principals: IndexVec<DiffPrincipalId, DiffPrincipal>,
    /// The groups of rows, with gains of the ability to change access first.
    pub groups: Vec<OwnedDiffGroup>,
    pub notes: Vec<String>,
}

pub struct DiffPrincipal {
    pub id: String,
    pub label: Option<String>,
}

/// An owned copy of a [`DiffRowGroup`]: rows that differ only in their principal.
pub struct OwnedDiffGroup {
    pub change: AccessChange,
    pub principals: Vec<DiffPrincipalId>,
    /// The other principals in the example request whose decision changed, such as added groups.
    pub example_principals: Vec<String>,
    pub scope: String,
    pub actions: Vec<String>,
    pub excluded_actions: Vec<String>,
    pub is_data_action: bool,
    /// Whether the gained actions let a principal change other people's access.
    pub is_privileged: bool,
    pub is_conditional: bool,
    /// Whether the decision changes only for a request that lists extra groups in `groups`.
    pub adds_groups: bool,
    /// A request whose decision changed, as the body of a check. Without one, the change is only possible.
    pub example: Option<serde_json::Value>,
    /// The edit to the policy that caused these rows. It is at `file` and `line`.
    pub cause: String,
    pub details: Vec<DetailLine>,
    pub file: String,
    pub line: u32,
    /// Set if the access needs an eligibility to be activated.
    pub eligibility: Option<OwnedEligibility>,
}

pub struct OwnedEligibility {
    /// A sentence that says who is eligible for which role, and where.
    pub description: String,
    pub file: String,
    pub line: u32,
}

impl OwnedDiff {
    pub fn compute(
        snapshots: Sides<&Snapshot>,
        progress: impl FnMut(AnalysisProgress),
    ) -> Result<Self, AnalysisTooCostly> {
        let comparison = Comparison::new(snapshots);
        let diff = comparison.diff(progress)?;
        let mut principals = IndexVec::new();
        let mut by_id = HashMap::default();
        let mut groups = Vec::new();
        for group in diff.row_groups() {
            let mut group_principals = Vec::new();
            for principal in &group.principals {
                let add = || {
                    principals.push_and_get_key(DiffPrincipal {
                        id: principal.id.into(),
                        label: principal.display_name.map(Into::into),
                    })
                };
                group_principals.push(*by_id.entry(principal.id).or_insert_with(add));
            }
            groups.push(OwnedDiffGroup::new(&group, group_principals));
        }
        let mut notes =
            Vec::from_iter(diff.unknown_role_changes.iter().map(|change| change.describe()));
        notes.extend_from_slice(&diff.notes);
        Ok(Self { principals, groups, notes })
    }
}

impl OwnedDiffGroup {
    fn new(group: &DiffRowGroup<'_, '_>, principals: Vec<DiffPrincipalId>) -> Self {
        let entry = group.entry;
        let as_written = |patterns: &[PatternString<'_>]| {
            patterns.iter().map(|pattern| pattern.original.to_string()).collect()
        };
        let example = entry.counterexample.example.as_ref().zip(group.principals.first());
        let mut details = group.detail_lines();
        for line in &mut details {
            line.text = group.with_role_names(&line.text);
        }
        Self {
            change: entry.change,
            principals,
            example_principals: group
                .other_example_principals()
                .into_iter()
                .map(Into::into)
                .collect(),
            scope: entry.counterexample.scope.into(),
            actions: as_written(&entry.counterexample.actions.include),
            excluded_actions: as_written(&entry.counterexample.actions.exclude),
            is_data_action: entry.counterexample.plane.is_data(),
            is_privileged: entry.privileged,
            is_conditional: entry.counterexample.is_conditional,
            adds_groups: entry.counterexample.adds_groups,
            example: example
                .map(|(example, principal)| serde_json::json!(example.to_request(principal.id))),
            cause: entry.cause.message.clone(),
            details,
            file: entry.cause.file.into(),
            line: entry.cause.line,
            eligibility: entry.eligibility.as_ref().map(|eligibility| OwnedEligibility {
                description: eligibility.describe(),
                file: eligibility.file.into(),
                line: eligibility.line,
            }),
        }
    }
}

/// Returns the job that compares these two policies, which starts it if it is not in `jobs`.
pub fn diff_job(jobs: &Jobs<OwnedDiff>, snapshots: Sides<Arc<Snapshot>>) -> Arc<Job<OwnedDiff>> {
    let revisions = format!("{} {}", snapshots.old.policy.revision, snapshots.new.policy.revision);
    jobs.get_or_start(revisions, move |job| {
        job.report_progress("comparing the two policies");
        let progress = |AnalysisProgress { done, total }| {
            job.report_progress(format!(
                "comparing the two policies (step {} of {total})",
                done + 1
            ))
        };
        OwnedDiff::compute(Sides { old: &snapshots.old, new: &snapshots.new }, progress)
            .map_err(|error| error.to_string())
    })
}
