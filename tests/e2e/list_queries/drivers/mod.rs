//! Runs the SQL from `where-can`, unchanged, through SQLAlchemy, psycopg and node-postgres.

use std::cell::RefCell;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use super::*;
use crate::harness::ChildGuard;

const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/list_queries/drivers");

/// `command` runs one of the scripts in this directory, and `options` go in each request's `sql`.
fn assert_driver_agrees_with_checks(command: &mut Command, options: &Value) {
    let mut script =
        ChildGuard(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
    let input = RefCell::new(script.0.stdin.take().unwrap());
    let output = RefCell::new(BufReader::new(script.0.stdout.take().unwrap()).lines());
    assert_sql_agrees_with_checks(30, options, |queries| {
        let mut selected = Vec::new();
        for query in queries {
            writeln!(input.borrow_mut(), "{query}").unwrap();
            let line = output
                .borrow_mut()
                .next()
                .unwrap_or_else(|| panic!("the driver failed on {query}"));
            selected.push(serde_json::from_str(&line.unwrap()).unwrap());
        }
        selected
    });
}

fn python(driver: &str, url: &str) -> Command {
    let mut command = Command::new("python3");
    command.args([&format!("{SCRIPTS}/run_queries.py"), driver, url]);
    command
}

#[test]
fn postgres_drivers_take_the_clause_unchanged() {
    if skip_without(&["postgres", "setpriv", "python:sqlalchemy", "python:psycopg", "node:pg"]) {
        return;
    }
    let database = Postgres::with_rows(&generators::rows(), POSTGRES_COLUMNS[0]);
    let url = database.url();
    let mut node = Command::new("node");
    node.args([&format!("{SCRIPTS}/run_queries.cjs"), &url]);
    for (mut command, options) in [
        (
            python("sqlalchemy", &url.replace("postgresql:", "postgresql+psycopg:")),
            json!({"placeholders": "named"}),
        ),
        (python("psycopg", &url), json!({"placeholders": "pyformat"})),
        (node, json!({"firstParameter": 2})),
    ] {
        assert_driver_agrees_with_checks(
            &mut command,
            &with_fields(options, json!({"dialect": "postgres"})),
        );
    }
}

#[test]
fn sqlalchemy_takes_the_clause_for_sqlite_unchanged() {
    if skip_without(&["python:sqlalchemy", "python:psycopg"]) {
        return;
    }
    let dir = TestDir::empty();
    let path = dir.path("docs.db").display().to_string();
    let database = Sqlite::with_rows(&generators::rows(), SQLITE_COLUMNS[0]);
    database.0.execute("VACUUM INTO ?", [&path]).unwrap();
    let options = json!({"dialect": "sqlite", "placeholders": "named", "firstParameter": 9});
    assert_driver_agrees_with_checks(
        &mut python("sqlalchemy", &format!("sqlite:///{path}")),
        &options,
    );
}

#[test]
fn placeholders_are_numbered_from_the_first_parameter() {
    let dir = TestDir::with_policy(assign("ana", "Reader", "/a"));
    let run = |flags: &str| {
        dir.run(&format!("where-can ana docs/read --policies policies --sql {flags}"))
    };
    for (flags, placeholder, params) in [
        ("sqlite --first-parameter 3", ">= ?3 ", r#"["/a","/a0"]"#),
        ("postgres --first-parameter 3", ">= $3::text ", r#"["/a","/a0"]"#),
        ("sqlite --placeholders named", ">= :p1 ", r#"{"p1":"/a","p2":"/a0"}"#),
        (
            "postgres --placeholders pyformat --first-parameter 9",
            ">= (%(p9)s)::text ",
            r#"{"p10":"/a0","p9":"/a"}"#,
        ),
    ] {
        run(flags).assert_exit(0).assert_contains(placeholder).assert_contains(params);
    }
    run("postgres --first-parameter 0").assert_exit(2).assert_contains("from 1 to 32,000");
    run("postgres --first-parameter 32000").assert_exit(2).assert_contains("32,000 parameters");
    run("sqlite --table a;b").assert_exit(2).assert_contains("must be `name`");
}
