//! Runs the manual's example application as two replicas on one database, each with its own daemon.

use std::io::BufReader;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::documents::skip_without;
use crate::harness::{
    ChildGuard, CommandOutput, Connection, Daemon, Response, TestDir, wait_until,
};
use crate::list_queries::databases::Postgres;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples/sharing");
const REQUIREMENTS: [&str; 5] =
    ["python:fastapi", "python:httpx", "python:jwt", "python:sqlalchemy", "python:uvicorn"];
const SECRET: &str = "a secret that only these tests use";

fn python(dir: &TestDir, secret: &str) -> Command {
    let mut command = dir.command("python3");
    command.arg("-B").env("PYTHONPATH", EXAMPLE).env("TOKEN_SECRET", secret);
    command
}

fn token(user: &str, secret: &str) -> String {
    let dir = TestDir::empty();
    let output = CommandOutput::capture(python(&dir, secret).args(["-m", "tokens", user]), "");
    output.assert_exit(0).stdout.trim().to_owned()
}

struct Replica {
    _application: ChildGuard,
    daemon: Option<Daemon>,
    dir: TestDir,
}

impl Replica {
    fn start(database_url: &str) -> Self {
        let dir = TestDir::empty();
        dir.copy(&Path::new(EXAMPLE).join("policy"), "policies");
        let run = |arguments: &str| {
            let mut command = python(&dir, SECRET);
            command.env("DATABASE_URL", database_url).args(arguments.split(' '));
            command
        };
        CommandOutput::capture(&mut run("-m database"), "").assert_exit(0);
        let application = ChildGuard(
            run("-m uvicorn app:app --uds app.sock --log-level critical").spawn().unwrap(),
        );
        wait_until("the application to listen", || {
            UnixStream::connect(dir.path("app.sock")).is_ok()
        });
        Self { _application: application, daemon: Some(dir.serve("")), dir }
    }

    /// `line` is a method and a path.
    fn send(&self, token: &str, line: &str, body: &Value) -> Response {
        let (method, path) = line.split_once(' ').unwrap();
        let headers = format!("\r\nhost: localhost\r\nauthorization: Bearer {token}\r\n");
        let message = Connection::format_request(method, path, &body.to_string())
            .replacen("\r\n", &headers, 1);
        let mut connection =
            Connection(BufReader::new(UnixStream::connect(self.dir.path("app.sock")).unwrap()));
        connection.write(message).read_response().unwrap()
    }

    fn status(&self, token: &str, line: &str) -> u16 {
        self.send(token, line, &json!({"title": "Plan"})).status
    }

    fn share(&self, token: &str, user: &str, group: &str) -> u16 {
        self.send(token, &format!("PUT /folders/1/shares/{user}"), &json!({"group": group})).status
    }

    /// Returns the id and the buttons of each document that the list shows.
    fn list(&self, token: &str) -> Value {
        let page = self.send(token, "GET /orgs/1/documents", &json!({})).json();
        crate::harness::as_array(&page)
            .iter()
            .map(|row| json!([row["id"], row["buttons"]]))
            .collect()
    }
}

fn assert_sharing_works(database_url: &str) {
    let one = Replica::start(database_url);
    let mut other = Replica::start(database_url);
    let [ana, ben, mal, editors] = ["ana", "ben", "mal", "editors"].map(|user| token(user, SECRET));
    for line in [
        "/orgs",
        "/orgs/1/folders",
        "/orgs/1/folders",
        "/folders/1/documents",
        "/folders/2/documents",
    ] {
        assert_eq!(one.status(&ana, &format!("POST {line}")), 200, "{line}");
    }
    assert_eq!(one.status(&token("ana", &SECRET.to_uppercase()), "GET /documents/1"), 401);
    assert_eq!(one.status(&editors, "GET /documents/1"), 503);

    assert_eq!(one.status(&ben, "PUT /orgs/1/members/ben"), 403);
    assert_eq!(one.share(&ana, "ben", "viewers"), 409);
    assert_eq!(one.status(&ana, "PUT /orgs/1/members/ben"), 204);
    assert_eq!(other.status(&ben, "GET /documents/1"), 403);
    assert_eq!(other.list(&ben), json!([]));
    assert_eq!(one.share(&ana, "ben", "admins"), 422);

    assert_eq!(one.share(&ana, "ben", "viewers"), 204);
    assert_eq!(other.status(&ben, "GET /documents/1"), 200);
    assert_eq!(other.status(&ben, "PUT /documents/1"), 403);
    assert_eq!(other.list(&ben), json!([[1, []]]));

    assert_eq!(other.share(&ana, "ben", "editors"), 204);
    assert_eq!(one.status(&ben, "PUT /documents/1"), 204);
    assert_eq!(one.status(&ben, "POST /folders/1/documents"), 200);
    assert_eq!(one.share(&ben, "ben", "managers"), 403);
    assert_eq!(other.list(&ben), json!([[1, ["edit"]], [3, ["edit", "delete"]]]));
    assert_eq!(other.status(&ben, "DELETE /documents/1"), 403);
    assert_eq!(other.status(&ana, "DELETE /documents/3"), 403);

    assert_eq!(one.status(&ana, "DELETE /folders/1/shares/ben"), 204);
    assert_eq!(other.status(&ben, "GET /documents/1"), 403);
    assert_eq!(other.list(&ben), json!([[3, ["delete"]]]));
    assert_eq!(other.status(&ben, "DELETE /orgs/1/members/ana"), 403);
    assert_eq!(one.status(&ana, "DELETE /orgs/1/members/ben"), 204);
    assert_eq!(other.status(&ben, "DELETE /documents/3"), 403);
    assert_eq!(one.status(&ana, "PUT /orgs/1/members/ben"), 204);
    assert_eq!(other.status(&ben, "DELETE /documents/3"), 204);
    assert_eq!(one.status(&ana, "PUT /orgs/1/members/Ben@example.com"), 422);

    std::thread::scope(|threads| {
        for _ in 0..100 {
            threads.spawn(|| assert_eq!(one.status(&ana, "GET /documents/1"), 200));
        }
        for _ in 0..10 {
            threads.spawn(|| assert!(matches!(one.share(&ana, "ben", "viewers"), 204 | 409)));
        }
    });

    // A manager who keeps sharing with himself must not survive being unshared.
    for _ in 0..5 {
        assert_eq!(one.share(&ana, "ben", "managers"), 204);
        std::thread::scope(|threads| {
            for _ in 0..4 {
                threads.spawn(|| (0..20).all(|_| other.share(&ben, "ben", "managers") == 204));
            }
            assert_eq!(other.status(&ben, "GET /documents/1"), 200);
            assert_eq!(one.status(&ana, "DELETE /folders/1/shares/ben"), 204);
        });
        assert_eq!(other.status(&ben, "GET /documents/1"), 403);
    }

    // A list that began before an unshare must not show a title that was written after it.
    std::thread::scope(|threads| {
        let sharing = threads.spawn(|| {
            for _ in 0..15 {
                assert_eq!(one.share(&ana, "ben", "viewers"), 204);
                assert_eq!(one.status(&ana, "DELETE /folders/1/shares/ben"), 204);
                for title in ["secret", "Plan"] {
                    assert_eq!(
                        one.send(&ana, "PUT /documents/1", &json!({"title": title})).status,
                        204
                    );
                }
            }
        });
        while !sharing.is_finished() {
            assert!(!other.send(&ben, "GET /orgs/1/documents", &json!({})).body.contains("secret"));
        }
    });

    // Ben's edit is allowed only after Ana's, so if it is acknowledged, it must replace hers.
    for _ in 0..10 {
        let edit = |replica: &Replica, user, title| {
            replica.send(user, "PUT /documents/1", &json!({"title": title})).status
        };
        std::thread::scope(|threads| {
            threads.spawn(|| while edit(&other, &ben, "Plan") != 204 {});
            assert_eq!(edit(&one, &ana, "Draft"), 204);
            assert_eq!(one.share(&ana, "ben", "editors"), 204);
        });
        assert_eq!(one.send(&ana, "GET /documents/1", &json!({})).json()["title"], "Plan");
        assert_eq!(one.status(&ana, "DELETE /folders/1/shares/ben"), 204);
    }

    // The policy's deny assignment overrides a share.
    assert_eq!(one.status(&ana, "PUT /orgs/1/members/mal"), 204);
    assert_eq!(one.share(&ana, "mal", "managers"), 204);
    assert_eq!(other.status(&mal, "GET /documents/1"), 403);
    assert_eq!(other.list(&mal), json!([]));
    assert_eq!(other.status(&mal, "POST /orgs"), 403);

    other.daemon.take().unwrap().stop();
    for line in ["GET /documents/1", "GET /orgs/1/documents", "DELETE /documents/1"] {
        assert_eq!(other.status(&ana, line), 503, "{line}");
    }
    assert_eq!(one.status(&ana, "GET /documents/1"), 200);
    other.daemon = Some(other.dir.serve(""));
    assert_eq!(other.list(&ana), json!([[1, ["edit", "delete"]], [2, ["edit", "delete"]]]));
}

#[test]
fn sharing_holds_at_once_on_both_replicas_with_sqlite() {
    if !skip_without(&REQUIREMENTS) {
        let dir = TestDir::empty();
        assert_sharing_works(&format!("sqlite:///{}", dir.path("sharing.db").display()));
    }
}

#[test]
fn sharing_holds_at_once_on_both_replicas_with_postgres() {
    if !skip_without(&REQUIREMENTS) && !skip_without(&["postgres", "setpriv", "python:psycopg"]) {
        let database = Postgres::start();
        assert_sharing_works(&database.url().replace("postgresql:", "postgresql+psycopg:"));
    }
}
