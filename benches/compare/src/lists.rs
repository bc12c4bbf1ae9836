//! Compares `where-can` with checking every row of a table, and with a single check.

use std::fs;
use std::path::Path;

use rbacd::{Client, Dialect, Request, Sql, SqlTable, SqlValue};
use rusqlite::Connection;
use rusqlite::types::Value as Cell;
use serde_json::json;
use workload::Workload;

use crate::load_generator::Messages;
use crate::report::Unit::Seconds;
use crate::report::{Goal, Report, median, seconds};
use crate::servers::Server;

const ROWS: usize = 1_000_000;
const FOLDERS: usize = 1000;
/// Ana may read every hundredth folder of documents.
const FOLDER_STEP: usize = 100;
const BATCH: usize = 1000;
const ROUNDS: usize = 5;
const ACTION: &str = "Docs/documents/read";

pub fn measure(workload: &Workload, report: &Report) {
    let policies = workload.write_to_temp_dir(false);
    let assign = |folder| json!({"principalId": "ana", "roleDefinitionName": "Reader", "scope": format!("/docs/{folder}")});
    let assignments = Vec::from_iter((0..FOLDERS).step_by(FOLDER_STEP).map(assign));
    fs::write(policies.path().join("lists.json"), json!(assignments).to_string()).unwrap();
    let state = tempfile::tempdir().unwrap();
    let rbacd = Server::rbacd(policies.path(), state.path());
    rbacd.wait_until_idle();
    compare_with_checking_each_row(&rbacd.socket, report);
    compare_with_one_check(&rbacd.socket, workload, report);
}

fn compare_with_checking_each_row(socket: &Path, report: &Report) {
    let dir = tempfile::tempdir().unwrap();
    let database = table_of_documents(&dir.path().join("documents.db"), FOLDERS);
    let mut client = Client::new(socket);
    // SQLite can read ids from the index alone, but must read titles from the table.
    for (column, label) in [("CAST(id AS TEXT)", "ids"), ("title", "titles")] {
        let mut filtering = Vec::new();
        let mut checking = Vec::new();
        for _ in 0..ROUNDS {
            let mut filtered = Vec::new();
            let mut checked = Vec::new();
            filtering.push(seconds(|| filtered = by_filter(column, &database, &mut client)));
            checking.push(seconds(|| checked = by_checks(column, &database, socket)));
            filtered.sort_unstable();
            checked.sort_unstable();
            assert!(filtered == checked && checked.len() == ROWS / FOLDER_STEP);
        }
        let name =
            format!("Checking every row, relative to `where-can` and its query, selecting {label}");
        report.paired(&name, Seconds, &checking, &filtering, Goal::None);
    }
}

/// Creates the table. Each folder's rows are scattered through it, as if inserted over time.
pub fn table_of_documents(path: &Path, folders: usize) -> Connection {
    let database = Connection::open(path).unwrap();
    let script = format!(
        "CREATE TABLE documents (id INTEGER PRIMARY KEY, scope TEXT, title TEXT);
        WITH RECURSIVE ids (id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids LIMIT {ROWS})
        INSERT INTO documents SELECT id, '/docs/' || (id % {folders}) || '/' || id, 'Document ' || id FROM ids;
        CREATE INDEX by_scope ON documents (scope);
        ANALYZE;"
    );
    database.execute_batch(&script).unwrap();
    database
}

/// Returns `column` of each document that Ana may read, by running the SQL from `where-can`.
fn by_filter(column: &str, database: &Connection, client: &mut Client) -> Vec<String> {
    let table = SqlTable::new(Dialect::Sqlite);
    let response = client.where_can(&Request::new("ana", ACTION, "/docs"), Some(&table));
    select(column, response.unwrap().sql.unwrap(), database)
}

pub fn select(column: &str, sql: Sql, database: &Connection) -> Vec<String> {
    let cells = sql.params.into_iter().map(|value| match value {
        SqlValue::Text(text) => Cell::Text(text),
        SqlValue::Integer(number) => Cell::Integer(number),
        SqlValue::Bool(flag) => Cell::Integer(flag.into()),
    });
    let mut query =
        database.prepare(&format!("SELECT {column} FROM documents WHERE {}", sql.text)).unwrap();
    let listed = query.query_map(rusqlite::params_from_iter(cells), |row| row.get(0));
    listed.unwrap().map(Result::unwrap).collect()
}

/// Returns the same values as `by_filter`, by checking every row. It formats requests and scans
/// responses without a JSON library, to keep the client's share of the time small.
fn by_checks(column: &str, database: &Connection, socket: &Path) -> Vec<String> {
    let mut query = database.prepare(&format!("SELECT scope, {column} FROM documents")).unwrap();
    let rows = query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)));
    let rows: Vec<(String, String)> = rows.unwrap().map(Result::unwrap).collect();
    let check = |(scope, _): &(String, String)| {
        format!(r#"{{"principal":"ana","action":"{ACTION}","scope":"{scope}"}}"#)
    };
    let body = |batch: &[(String, String)]| {
        format!(r#"{{"requests":[{}]}}"#, Vec::from_iter(batch.iter().map(check)).join(","))
    };
    let mut decisions = Vec::with_capacity(rows.len());
    Messages::new("/v1/check/batch", rows.chunks(BATCH).map(body)).send_each(
        socket,
        |response, _| {
            let key = b"\"allowed\":";
            decisions.extend(
                memchr::memmem::find_iter(response, key).map(|at| response[at + key.len()] == b't'),
            );
        },
    );
    let allowed = rows.into_iter().zip(decisions).filter(|&(_, is_allowed)| is_allowed);
    allowed.map(|((_, listed), _)| listed).collect()
}

fn compare_with_one_check(socket: &Path, workload: &Workload, report: &Report) {
    let requests = &workload.requests;
    let checks = Messages::new("/v1/check", requests.iter().map(|request| request.json()));
    let median_time = |messages: &Messages| {
        let mut times = Vec::new();
        messages.send_each(socket, |_, time| times.push(time.as_secs_f64()));
        median(times)
    };
    for (sql, label) in
        [(json!(null), "`where-can`"), (json!({"dialect": "postgres"}), "`where-can` with SQL")]
    {
        let bodies = requests.iter().map(|request| json!({"principal": request.id, "action": request.action, "scope": "/", "sql": sql}));
        let lists = Messages::new("/v1/where-can", bodies);
        let (listing, checking): (Vec<_>, Vec<_>) =
            (0..ROUNDS).map(|_| (median_time(&lists), median_time(&checks))).unzip();
        let name = format!("Median time of {label}, relative to one check");
        report.paired(&name, Seconds, &listing, &checking, Goal::AtMost(20.0));
    }
}
