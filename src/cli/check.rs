//! `rbacd check`: builds a request from the flags, and prints the decision.

use hyper::StatusCode;

use super::arguments::{CheckArgs, PlaneArgs, RequestContextArgs};
use super::backend::{Backend, SHORT_TIMEOUT};
use super::output::Output;
use super::{CliResult, batch, show};
use crate::api::wire;
use crate::policy::Request;

pub fn check(flags: &CheckArgs, output: &mut Output) -> CliResult {
    let mut backend = Backend::new(&flags.source, SHORT_TIMEOUT)?;
    if let Some(path) = &flags.batch {
        return batch::check_each_line(path, &mut backend, output);
    }
    let mut request = build_request(flags);
    backend.send_time_in(&mut request.attributes);
    // Text output includes the explanation's summary even without `--explain`. If the daemon does
    // not let this user see explanations, the request is sent again without asking for one.
    request.explain = flags.explain || !output.wants_json();
    let mut response = backend.post("/v1/check", &request)?;
    if response.status == StatusCode::FORBIDDEN && !flags.explain {
        request.explain = false;
        response = backend.post("/v1/check", &request)?;
    }
    let print_text = if flags.explain {
        show::decision::print_with_explanation
    } else {
        show::decision::print_summary
    };
    let result: wire::CheckResponse<'_> =
        backend.decode_and_print(&response, output, print_text)?;
    if let Some(explanation) = result.explanation.as_ref().filter(|_| !flags.explain) {
        output.print_notes(&explanation.notes);
    }
    Ok(result.decision.is_allowed().into())
}

fn build_request(flags: &CheckArgs) -> Request<'_> {
    // clap requires all three arguments unless `--batch` is given.
    let principal = flags.principal.as_deref().unwrap_or_default();
    let action = flags.action.as_deref().unwrap_or_default();
    let scope = flags.scope.as_deref().unwrap_or_default();
    apply_request_args(Request::new(principal, action, scope), &flags.plane, &flags.context)
}

/// Adds the plane, groups, attributes and other optional parts given by flags to `request`.
pub fn apply_request_args<'r>(
    mut request: Request<'r>,
    plane: &PlaneArgs,
    flags: &'r RequestContextArgs,
) -> Request<'r> {
    request.groups = flags.groups.groups();
    request.scoped_groups = flags.groups.scoped_groups();
    for attribute in &flags.attributes {
        request = request.attribute(attribute.source, &attribute.name, &attribute.value);
    }
    request.is_account = flags.account;
    request.is_data_action = plane.is_data_action();
    request.sub_operation = flags.sub_operation.as_deref().map(Into::into);
    request
}
