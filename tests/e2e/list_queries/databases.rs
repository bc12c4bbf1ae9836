//! Creates a `docs` table in SQLite and PostgreSQL, and runs the SQL from `where-can` on it. Text
//! columns use collations that do not compare byte by byte, which must not affect the result.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rusqlite::types::Value as SqliteValue;
use serde_json::Value;

use crate::documents::postgres_bin_dir;
use crate::harness::{ChildGuard, CommandOutput, TestDir, as_array, wait_until};

/// The table's columns. A row is given as a JSON object, in which a missing field means NULL.
pub const COLUMNS: [&str; 8] = ["scope", "s", "t", "n", "m", "g", "h", "b"];

/// Alternative declarations of `COLUMNS`. Each stores the generated rows' values without loss.
pub const SQLITE_COLUMNS: [&str; 3] = [
    "scope TEXT, s TEXT COLLATE NOCASE, t TEXT COLLATE RTRIM, n INTEGER, m INTEGER, g TEXT, h TEXT, b BOOLEAN",
    "scope STRING, s JSON, t, n TEXT, m REAL, g UUID, h ANY, b REAL",
    "scope, s BLOB, t NUMERIC, n NUMERIC, m VARCHAR(9), g INTEGER, h CLOB, b INTEGER",
];
pub const POSTGRES_COLUMNS: [&str; 2] = [
    "scope text, s text COLLATE loose, t varchar, n bigint, m int, g text, h text, b boolean",
    "scope varchar, s name, t text, n numeric, m real, g varchar, h name, b boolean",
];

pub trait Database {
    fn dialect(&self) -> &'static str;
    /// Returns the indices of the rows that each query selects, and asserts that no clause is NULL
    /// for any row. A query is the `sql` object of a `where-can` response.
    fn select(&self, queries: &[&Value]) -> Vec<BTreeSet<usize>>;
    fn query_plan(&self, query: &Value) -> String;
}

pub struct Sqlite(pub rusqlite::Connection);

fn to_sqlite_value(value: &Value) -> SqliteValue {
    match value {
        Value::String(text) => SqliteValue::Text(text.clone()),
        Value::Bool(flag) => SqliteValue::Integer((*flag).into()),
        other => other.as_i64().map_or(SqliteValue::Null, SqliteValue::Integer),
    }
}

impl Sqlite {
    pub fn with_rows(rows: &[Value], columns: &str) -> Self {
        let database = rusqlite::Connection::open_in_memory().unwrap();
        database
            .execute_batch(&format!(
                "CREATE TABLE docs ({columns}); CREATE INDEX by_scope ON docs (scope)"
            ))
            .unwrap();
        for row in rows {
            let cells =
                rusqlite::params_from_iter(COLUMNS.map(|column| to_sqlite_value(&row[column])));
            database.execute("INSERT INTO docs VALUES (?, ?, ?, ?, ?, ?, ?, ?)", cells).unwrap();
        }
        database.execute_batch("ANALYZE").unwrap();
        Self(database)
    }

    /// Runs `statement` with the query's clause inserted after `WHERE`, and returns one column.
    fn run<T: rusqlite::types::FromSql>(
        &self,
        statement: &str,
        query: &Value,
        column: usize,
    ) -> Vec<T> {
        let mut statement = self
            .0
            .prepare(&statement.replace("WHERE", &format!("WHERE {}", where_clause(query))))
            .unwrap();
        let values =
            rusqlite::params_from_iter(as_array(&query["params"]).iter().map(to_sqlite_value));
        statement.query_map(values, |row| row.get(column)).unwrap().map(Result::unwrap).collect()
    }
}

fn where_clause(query: &Value) -> &str {
    query["where"].as_str().unwrap()
}

impl Database for Sqlite {
    fn dialect(&self) -> &'static str {
        "sqlite"
    }

    fn select(&self, queries: &[&Value]) -> Vec<BTreeSet<usize>> {
        let select = |query: &&Value| {
            assert!(
                self.run::<usize>("SELECT rowid FROM docs WHERE IS NULL", query, 0).is_empty(),
                "{query}"
            );
            self.run("SELECT rowid - 1 FROM docs WHERE", query, 0).into_iter().collect()
        };
        queries.iter().map(select).collect()
    }

    fn query_plan(&self, query: &Value) -> String {
        self.run::<String>("EXPLAIN QUERY PLAN SELECT * FROM docs WHERE", query, 3).join("\n")
    }
}

/// A temporary PostgreSQL server on its own Unix socket, whose default collation is English.
pub struct Postgres {
    _server: ChildGuard,
    dir: TestDir,
}

/// Returns a command for a PostgreSQL program. PostgreSQL refuses to run as root, so under root
/// the command runs as `nobody`.
fn postgres_command(dir: &TestDir, name: &str) -> Command {
    let mut command = dir.command("env");
    if nix::unistd::geteuid().is_root() {
        command.args(["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]);
    }
    command.arg(postgres_bin_dir().unwrap().join(name));
    command
}

/// Formats `value` as an untyped string literal, which is how a driver sends a parameter.
fn sql_literal(value: &Value) -> String {
    match value {
        Value::Null => "NULL".into(),
        Value::String(text) => format!("'{}'", text.replace('\'', "''")),
        other => format!("'{other}'"),
    }
}

impl Postgres {
    pub fn start() -> Self {
        let dir = TestDir::empty();
        std::fs::set_permissions(dir.path(""), PermissionsExt::from_mode(0o777)).unwrap();
        let settings =
            "--no-sync -U test -E UTF8 --locale C --locale-provider icu --icu-locale en data";
        CommandOutput::capture(postgres_command(&dir, "initdb").args(settings.split(' ')), "")
            .assert_exit(0);
        let mut server = postgres_command(&dir, "postgres");
        server.args(["-D", "data", "-F", "-h", "", "-k"]).arg(dir.path(""));
        let server = ChildGuard(
            server.stderr(std::fs::File::create(dir.path("log")).unwrap()).spawn().unwrap(),
        );
        let database = Self { _server: server, dir };
        wait_until("PostgreSQL to accept queries", || database.psql("SELECT 1").code == 0);
        database
    }

    pub fn with_rows(rows: &[Value], columns: &str) -> Self {
        let database = Self::start();

        let tuple = |(id, row): (usize, &Value)| {
            format!("({id}, {})", COLUMNS.map(|column| sql_literal(&row[column])).join(", "))
        };
        let tuples = Vec::from_iter(rows.iter().enumerate().map(tuple)).join(", ");
        let script = format!(
            "CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
            CREATE TABLE docs (id int, {columns});
            CREATE INDEX by_scope ON docs (scope COLLATE \"C\");
            INSERT INTO docs VALUES {tuples};
            ANALYZE docs;
            SELECT 'a' < 'B';"
        );
        assert_eq!(database.psql(&script).assert_exit(0).stdout, "t\n");
        database
    }

    pub fn url(&self) -> String {
        format!("postgresql://test@/postgres?host={}", self.dir.path("").display())
    }

    /// Returns `None` if PostgreSQL refuses the query.
    pub fn try_select(&self, query: &Value) -> Option<BTreeSet<usize>> {
        let ids =
            format!("SELECT coalesce(json_agg(id), '[]') FROM docs WHERE {}", where_clause(query));
        serde_json::from_str(&self.psql(&prepare_and_execute_script(&ids, query, "")).stdout).ok()
    }

    pub fn psql(&self, script: &str) -> CommandOutput {
        let mut psql = postgres_command(&self.dir, "psql");
        psql.args("-XqtA -v ON_ERROR_STOP=1 -U test -d postgres -h".split(' '))
            .arg(self.dir.path(""));
        CommandOutput::capture(psql.env("PGCLIENTENCODING", "UTF8"), script)
    }
}

fn prepare_and_execute_script(statement: &str, query: &Value, prefix: &str) -> String {
    let values = Vec::from_iter(as_array(&query["params"]).iter().map(sql_literal)).join(", ");
    let values = if values.is_empty() { values } else { format!("({values})") };
    format!("PREPARE q AS {statement}; {prefix} EXECUTE q{values}; DEALLOCATE q;\n")
}

impl Database for Postgres {
    fn dialect(&self) -> &'static str {
        "postgres"
    }

    fn select(&self, queries: &[&Value]) -> Vec<BTreeSet<usize>> {
        let script = |query: &&Value| {
            let text = where_clause(query);
            let ids = format!("SELECT coalesce(json_agg(id), '[]') FROM docs WHERE {text}");
            let nulls = format!("SELECT 'NULL' FROM docs WHERE {text} IS NULL");
            prepare_and_execute_script(&ids, query, "")
                + &prepare_and_execute_script(&nulls, query, "")
        };
        let output = self.psql(&queries.iter().map(script).collect::<String>()).assert_exit(0);
        output.stdout.lines().map(|line| serde_json::from_str(line).expect(line)).collect()
    }

    fn query_plan(&self, query: &Value) -> String {
        self.psql(&prepare_and_execute_script(
            &format!("SELECT * FROM docs WHERE {}", where_clause(query)),
            query,
            "EXPLAIN",
        ))
        .assert_exit(0)
        .stdout
    }
}
