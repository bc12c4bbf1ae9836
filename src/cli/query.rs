//! The commands that call one API endpoint and print its response.

use std::collections::BTreeMap;

use hyper::StatusCode;

use super::arguments::{
    AssignmentsArgs, AuditArgs, OperationsArgs, PermissionsArgs, RolesArgs, SocketArgs,
    WhereCanArgs,
};
use super::backend::{Backend, LONG_TIMEOUT, SHORT_TIMEOUT};
use super::output::Output;
use super::show::audit_csv::AuditCsvPrinter;
use super::{CliResult, YesOrNo, check, show};
use crate::api::{AuditPage, AuditQuery};
use crate::client::WhereCanBody;
use crate::condition::sql::SqlTable;
use crate::policy::Request;
use crate::review::inventory::{AssignmentsQuery, RoleList};
use crate::review::permissions::PermissionsQuery;
use crate::review::role_choice::operations::OperationsQuery;
use crate::text::printable_json;

pub fn where_can(flags: &WhereCanArgs, output: &mut Output) -> CliResult {
    let mut backend = Backend::new(&flags.source, LONG_TIMEOUT)?;
    let request = Request::new(&flags.principal, &flags.action, &flags.scope);
    let columns: BTreeMap<_, _> = flags.columns.iter().cloned().collect();
    if columns.len() < flags.columns.len() {
        return Err("an attribute is given twice with --column".into());
    }
    let table_for = |dialect| SqlTable {
        dialect,
        scope_column: flags.scope_column.clone(),
        columns,
        table: flags.table.clone(),
        placeholders: flags.placeholders,
        first_parameter: flags.first_parameter,
    };
    let mut request = check::apply_request_args(request, &flags.plane, &flags.context);
    backend.send_time_in(&mut request.attributes);
    let table = flags.sql.map(table_for);
    let response =
        backend.post("/v1/where-can", &WhereCanBody { request: &request, sql: table.as_ref() })?;
    let filter = backend.decode_and_print(&response, output, show::access::print_where_can)?;
    output.print_notes(&filter.notes);
    Ok(YesOrNo::from(!filter.allow.is_empty()))
}

pub fn permissions(flags: PermissionsArgs, output: &mut Output) -> CliResult {
    let PermissionsArgs { principal, scope, expand, groups, source } = flags;
    let mut backend = Backend::new(&source, LONG_TIMEOUT)?;
    let query = PermissionsQuery {
        principal,
        scope,
        expand: Some(expand),
        groups: groups.groups(),
        scoped_groups: groups.scoped_groups(),
    };
    let response = backend.post("/v1/permissions", &query)?;
    let result = backend.decode_and_print(&response, output, show::access::print_permissions)?;
    output.print_notes(&result.notes);
    Ok(YesOrNo::Yes)
}

pub fn roles(flags: RolesArgs, output: &mut Output) -> CliResult {
    let RolesArgs { role, scope, expand, grants, combine, custom, plane, source } = flags;
    let mut backend = Backend::new(&source, LONG_TIMEOUT)?;
    let show_details = role.is_some() || expand;
    let print = if show_details {
        show::access::print_role_details
    } else {
        show::access::print_role_names
    };
    let mut parameters = vec![("expand", expand.to_string())];
    parameters.extend(role.map(|role| ("role", role)));
    parameters.extend(scope.map(|scope| ("scope", scope)));
    parameters.extend(grants.into_iter().map(|action| ("grants", action)));
    parameters.extend(plane.is_data_action().map(|flag| ("isDataAction", flag.to_string())));
    parameters.extend(combine.then(|| ("combine", "true".into())));
    parameters.extend(custom.clone().map(|name| ("custom", name)));
    let response = backend.get("/v1/roles", &parameters)?;
    if custom.is_some() {
        // The role is JSON with or without `--json`, so that the output can be saved as it is.
        let result: RoleList = backend.decode(&response)?;
        output.print_raw(&printable_json(serde_json::to_vec_pretty(&result.custom_role)?));
        output.print_line("");
        output.print_notes(&result.notes);
        return Ok(YesOrNo::Yes);
    }
    let result = backend.decode_and_print(&response, output, print)?;
    output.print_notes(&result.notes);
    Ok(YesOrNo::Yes)
}

pub fn operations(flags: &OperationsArgs, output: &mut Output) -> CliResult {
    let mut backend = Backend::new(&flags.source, LONG_TIMEOUT)?;
    let response =
        backend.get("/v1/operations", &OperationsQuery { search: flags.words.join(" ") })?;
    let result =
        backend.decode_and_print(&response, output, show::access::print_found_operations)?;
    output.print_notes(&result.notes);
    Ok(YesOrNo::Yes)
}

pub fn assignments(flags: AssignmentsArgs, output: &mut Output) -> CliResult {
    let AssignmentsArgs { principal, role, scope, source } = flags;
    let mut backend = Backend::new(&source, LONG_TIMEOUT)?;
    let response = backend.get("/v1/assignments", &AssignmentsQuery { principal, role, scope })?;
    let result = backend.decode_and_print(&response, output, show::tree::print_assignments)?;
    output.print_notes(&result.notes);
    Ok(YesOrNo::Yes)
}

pub fn status(socket: &SocketArgs, output: &mut Output) -> CliResult {
    show_status(Backend::for_daemon(socket, SHORT_TIMEOUT), "GET", "/v1/status", output)
}

pub fn reload(socket: &SocketArgs, output: &mut Output) -> CliResult {
    show_status(Backend::for_daemon(socket, LONG_TIMEOUT), "POST", "/v1/reload", output)
}

fn show_status(mut backend: Backend, method: &str, path: &str, output: &mut Output) -> CliResult {
    let mut response = backend.send(method, path, &[])?;
    // A rejected reload has HTTP status 422, but its body is an ordinary status to print.
    if response.status == StatusCode::UNPROCESSABLE_ENTITY {
        response.status = StatusCode::OK.as_u16();
    }
    let status = backend.decode_and_print(&response, output, show::daemon::print_status)?;
    let is_behind = status.sync.is_some_and(|sync| sync.too_old);
    Ok(YesOrNo::from(!status.stale && !status.waiting && !is_behind))
}

pub fn audit(flags: AuditArgs, output: &mut Output) -> CliResult {
    let AuditArgs { since, until, scope, csv, socket } = flags;
    let mut backend = Backend::for_daemon(&socket, LONG_TIMEOUT);
    let query = AuditQuery { since, until, scope, after: Some(0), ..AuditQuery::default() };
    if csv {
        output.choose_csv()?;
        return audit_as_csv(&mut backend, query, output);
    }
    let mut printer = show::audit::AuditPrinter::default();
    read_audit_pages(&mut backend, query, output, |page, output| {
        printer.add_events(&page.events, output)
    })?;
    printer.finish(output);
    Ok(YesOrNo::Yes)
}

fn audit_as_csv(backend: &mut Backend, query: AuditQuery, output: &mut Output) -> CliResult {
    // Not even the header is printed until the daemon has answered.
    let mut printer = None;
    let outcome = read_audit_pages(backend, query, output, |page, output| {
        let printer = printer.get_or_insert_with(|| AuditCsvPrinter::start(output));
        printer.add_events(&page.events, output)
    });
    match printer {
        Some(printer) if outcome.is_ok() => printer.csv.finish(output),
        Some(printer) => printer.csv.abandon(output),
        None => {}
    }
    outcome.map(|()| YesOrNo::Yes)
}

fn read_audit_pages(
    backend: &mut Backend,
    mut query: AuditQuery,
    output: &mut Output,
    mut print: impl FnMut(&AuditPage, &mut Output) -> serde_json::Result<()>,
) -> CliResult<()> {
    while query.after.is_some() && !output.has_failed() {
        let response = backend.get("/v1/audit", &query)?;
        let page: AuditPage = backend.decode(&response)?;
        print(&page, output)?;
        query.after = page.next;
    }
    Ok(())
}
