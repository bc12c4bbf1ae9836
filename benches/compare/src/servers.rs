//! Starts the servers that are measured. Each listens on a Unix socket in a temporary directory,
//! and is killed when dropped.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use tempfile::TempDir;

pub struct Server {
    child: Child,
    pub socket: PathBuf,
    _dir: TempDir,
}

pub fn path_from_env(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect("run this through benches/run").into()
}

impl Server {
    fn start(command: impl FnOnce(&Path, &Path) -> Command) -> Self {
        let (dir, started) = (tempfile::tempdir().unwrap(), Instant::now());
        let socket = dir.path().join("socket");
        let child = command(dir.path(), &socket)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut server = Self { child, socket, _dir: dir };
        while UnixStream::connect(&server.socket).is_err() {
            assert!(
                server.child.try_wait().unwrap().is_none() && started.elapsed().as_secs() < 120,
                "a server did not start"
            );
            std::thread::sleep(Duration::from_millis(1));
        }
        server
    }

    pub fn rbacd(policies: &Path, state: &Path) -> Self {
        Self::rbacd_from(&path_from_env("RBACD"), policies, state)
    }

    pub fn rbacd_from(binary: &Path, policies: &Path, state: &Path) -> Self {
        Self::start(|_, socket| {
            let mut command = Command::new(binary);
            command
                .args(["serve", "--settle", "0ms", "--policies"])
                .arg(policies)
                .arg("--state")
                .arg(state)
                .arg("--socket")
                .arg(socket);
            command
        })
    }

    pub fn constant() -> Self {
        Self::start(|_, socket| {
            let mut command = Command::new(std::env::current_exe().unwrap());
            command.arg("constant-server").arg(socket);
            command
        })
    }

    /// Starts OPA, which loads and watches the files in `directory`.
    pub fn opa(directory: &Path) -> Self {
        Self::start(|_, socket| {
            let mut command = Command::new(path_from_env("OPA"));
            command.args([
                "run",
                "--server",
                "--watch",
                "--skip-version-check",
                "--log-level=error",
            ]);
            command.arg(format!("--addr=unix://{}", socket.display())).arg(directory);
            command
        })
    }

    /// Starts Cerbos with a single rule: the role `holder` may do anything.
    pub fn cerbos() -> Self {
        Self::start(|dir, socket| {
            let rule = serde_json::json!({"actions": ["*"], "effect": "EFFECT_ALLOW", "roles": ["holder"]});
            let policy = serde_json::json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": {"version": "default", "resource": "scope", "rules": [rule]}});
            let settings = serde_json::json!({
                "server": {"httpListenAddr": format!("unix:{}", socket.display()), "grpcListenAddr": format!("unix:{}/grpc", dir.display()), "metricsEnabled": false},
                "storage": {"driver": "disk", "disk": {"directory": dir.join("policies"), "watchForChanges": false}},
                "telemetry": {"disabled": true},
            });
            fs::create_dir(dir.join("policies")).unwrap();
            fs::write(dir.join("policies/scope.json"), policy.to_string()).unwrap();
            fs::write(dir.join("settings.yaml"), settings.to_string()).unwrap();
            let mut command = Command::new(path_from_env("CERBOS"));
            command
                .args(["server", "--log-level=error", "--config"])
                .arg(dir.join("settings.yaml"))
                .env("CERBOS_NO_TELEMETRY", "1");
            command
        })
    }

    /// Starts nginx in one process, with the manual's example configuration. It serves an empty
    /// image in place of an application. Every user's password is `pw`.
    pub fn nginx(authorizer: &Path, users: &[String]) -> Self {
        Self::start(|dir, socket| {
            let server_block = include_str!("../../../docs/examples/nginx.conf")
                .replace("/run/rbacd/rbacd.sock", authorizer.to_str().unwrap())
                .replace("127.0.0.1:8000", &format!("unix:{}", socket.display()))
                .replace("proxy_pass http://127.0.0.1:8080", "empty_gif")
                .replace("/etc/nginx/", "");
            let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
            let temp_paths = kinds.map(|kind| format!("{kind}_temp_path {kind};")).concat();
            let settings = format!(
                "daemon off; master_process off; pid pid; events {{}}\n\
                http {{ access_log off; keepalive_requests 1000000; {temp_paths}\n{server_block} }}"
            );
            let passwords: String =
                users.iter().map(|user| format!("{user}:{{PLAIN}}pw\n")).collect();
            fs::write(dir.join("wiki.htpasswd"), passwords).unwrap();
            fs::write(dir.join("nginx.conf"), settings).unwrap();
            let mut command = Command::new("nginx");
            command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(dir);
            command
        })
    }

    /// Returns the `nth` word after `label` in one of the process's files in `/proc`.
    fn process_statistic(&self, file: &str, label: &str, nth: usize) -> f64 {
        let text = fs::read_to_string(format!("/proc/{}/{file}", self.child.id())).unwrap();
        let (_, rest) = text.split_once(label).unwrap();
        rest.split_whitespace().nth(nth).unwrap().parse().unwrap()
    }

    pub fn resident_bytes(&self) -> f64 {
        self.process_statistic("status", "VmRSS:", 0) * 1024.0
    }

    /// Returns all that the process has passed to `write` and its variants.
    pub fn bytes_written(&self) -> f64 {
        self.process_statistic("io", "wchar:", 0)
    }

    /// Returns the time in user mode and in the kernel, including that of threads which have ended.
    pub fn processor_seconds(&self) -> f64 {
        (self.process_statistic("stat", ")", 11) + self.process_statistic("stat", ")", 12)) / 100.0
    }

    /// Waits until the daemon has finished loading any change, and is idle.
    pub fn wait_until_idle(&self) {
        let mut reload = Command::new(path_from_env("RBACD"));
        assert!(
            reload
                .args(["reload", "--socket"])
                .arg(&self.socket)
                .stdout(Stdio::null())
                .status()
                .unwrap()
                .success()
        );
        std::thread::sleep(Duration::from_millis(200));
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }
}

/// Runs the constant server, which shows the cost of HTTP alone. It is plain hyper on tokio, and
/// reads each request's body and returns fixed bytes.
pub fn run_constant(socket: &str) {
    let respond = |request: hyper::Request<Incoming>| async {
        // nginx sends GET requests, and does not reuse a connection if the response has a body.
        let is_nginx = request.method() == hyper::Method::GET;
        let body: &[u8] = if is_nginx { b"" } else { br#"{"allowed":true}"# };
        request.into_body().collect().await?;
        Ok::<_, hyper::Error>(hyper::Response::new(Full::new(Bytes::from_static(body))))
    };
    tokio::runtime::Builder::new_multi_thread().enable_all().build().unwrap().block_on(async {
        let listener = tokio::net::UnixListener::bind(socket).unwrap();
        while let Ok((stream, _)) = listener.accept().await {
            let (stream, service) =
                (hyper_util::rt::TokioIo::new(stream), hyper::service::service_fn(respond));
            tokio::spawn(
                hyper::server::conn::http1::Builder::new()
                    .auto_date_header(false)
                    .serve_connection(stream, service),
            );
        }
    });
}
