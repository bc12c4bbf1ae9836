//! `rbacd report --log`: reports how each assignment was used, and can write a narrower policy.

use super::arguments::ReportArgs;
use super::directory::PolicyDirectory;
use super::output::{Output, OutputFormat};
use super::show::report_rows::print_rows;
use super::show::report_summary::print_summary;
use super::show::suggestions::UsageResult;
use super::{CliResult, YesOrNo, grant, replay};
use crate::edit::proposal::{self, Proposal};
use crate::load::Loader;
use crate::review::least_privilege::{self, Exemptions, Uses};
use crate::review::report::{Report, ReportFilter, ReportIndex};

pub fn report_with_logs(flags: &ReportArgs, output: &mut Output) -> CliResult {
    let directory =
        PolicyDirectory::open(flags.source.policies.as_deref().ok_or("--log needs --policies")?)?;
    if let Some(destination) = &flags.propose {
        if flags.source.at.is_some() {
            return Err(
                "--propose does not take --at, because a proposal must keep what is allowed today"
                    .into(),
            );
        }
        proposal::check_destination(directory.path(), destination)?;
    }
    let snapshot = directory.load_valid(&mut Loader::default())?.snapshot;
    least_privilege::kept_assignees(&snapshot, &flags.keep)?;
    let now = flags.source.now();
    let mut uses = Uses::new(&snapshot, now, flags.propose.is_some());
    let logs = replay::read_logs(&flags.logs, &flags.period, &mut |logged| uses.add(logged))?;
    logs.check_can_show_unused_access()?;
    let filter = ReportFilter::new(flags.scope.as_deref(), flags.flags.iter().copied().collect());
    let findings = uses
        .findings(logs.coverage(), &Exemptions { principals: &flags.keep, scope: filter.scope })?;
    let index = ReportIndex::new(&snapshot);
    let report = Report::new(&snapshot, &index, &filter, Some(&findings.usage), now)?;
    if let (Some(destination), Some(allowed_requests)) = (&flags.propose, &uses.allowed_requests) {
        let suggestions = &findings.suggestions;
        let proposal = Proposal {
            directory: directory.path(),
            snapshot: &snapshot,
            suggestions,
            allowed_requests,
            now,
        };
        if let Err(error) = proposal.write(destination) {
            grant::report_edit_error(error, directory.path())?;
            return Err("the proposal would not be valid".into());
        }
        output.has_changed_files = true;
    }
    let result = UsageResult {
        policy: &snapshot.policy,
        findings: &findings,
        logs: &logs,
        scope: filter.scope,
        proposal: flags.propose.as_deref(),
    };
    if output.format() != OutputFormat::Text {
        print_rows(&report, &snapshot.policy.revision, Some(&result), output);
        return Ok(YesOrNo::Yes);
    }
    let mut summary = report.summary()?;
    let mut notes = std::mem::take(&mut summary.notes);
    notes.extend(result.notes());
    print_summary(&summary, output);
    result.print_text(output);
    output.print_notes(&notes);
    Ok(YesOrNo::Yes)
}
