//! Starts each contender on a Unix socket in a scratch folder, and ends it when dropped.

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
    _folder: TempDir,
}

pub fn named_by(variable: &str) -> PathBuf {
    std::env::var_os(variable).expect("run this through benches/run").into()
}

impl Server {
    fn start(command: impl FnOnce(&Path, &Path) -> Command) -> Self {
        let (folder, began) = (tempfile::tempdir().unwrap(), Instant::now());
        let socket = folder.path().join("socket");
        let child = command(folder.path(), &socket)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let mut server = Self { child, socket, _folder: folder };
        while UnixStream::connect(&server.socket).is_err() {
            assert!(
                server.child.try_wait().unwrap().is_none() && began.elapsed().as_secs() < 120,
                "a server did not start"
            );
            std::thread::sleep(Duration::from_millis(1));
        }
        server
    }

    pub fn rbacd(policies: &Path, state: &Path) -> Self {
        Self::start(|_, socket| {
            let mut command = Command::new(named_by("RBACD"));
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

    /// With a policy of one rule: the role `holder` may do anything.
    pub fn cerbos() -> Self {
        Self::start(|folder, socket| {
            let rule = serde_json::json!({"actions": ["*"], "effect": "EFFECT_ALLOW", "roles": ["holder"]});
            let policy = serde_json::json!({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": {"version": "default", "resource": "scope", "rules": [rule]}});
            let settings = serde_json::json!({
                "server": {"httpListenAddr": format!("unix:{}", socket.display()), "grpcListenAddr": format!("unix:{}/grpc", folder.display()), "metricsEnabled": false},
                "storage": {"driver": "disk", "disk": {"directory": folder.join("policies"), "watchForChanges": false}},
                "telemetry": {"disabled": true},
            });
            fs::create_dir(folder.join("policies")).unwrap();
            fs::write(folder.join("policies/scope.json"), policy.to_string()).unwrap();
            fs::write(folder.join("settings.yaml"), settings.to_string()).unwrap();
            let mut command = Command::new(named_by("CERBOS"));
            command
                .args(["server", "--log-level=error", "--config"])
                .arg(folder.join("settings.yaml"))
                .env("CERBOS_NO_TELEMETRY", "1");
            command
        })
    }

    /// The manual's configuration, in one process, with the least work in place of the application's.
    /// Everyone's password is `pw`.
    pub fn nginx(authorizer: &Path, users: &[String]) -> Self {
        Self::start(|folder, socket| {
            let site = include_str!("../../../docs/examples/nginx.conf")
                .replace("/run/rbacd/rbacd.sock", authorizer.to_str().unwrap())
                .replace("127.0.0.1:8000", &format!("unix:{}", socket.display()))
                .replace("proxy_pass http://127.0.0.1:8080", "empty_gif")
                .replace("/etc/nginx/", "");
            let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
            let scratch = kinds.map(|kind| format!("{kind}_temp_path {kind};")).concat();
            let settings = format!(
                "daemon off; master_process off; pid pid; events {{}}\n\
                http {{ access_log off; keepalive_requests 1000000; {scratch}\n{site} }}"
            );
            let passwords: String =
                users.iter().map(|user| format!("{user}:{{PLAIN}}pw\n")).collect();
            fs::write(folder.join("wiki.htpasswd"), passwords).unwrap();
            fs::write(folder.join("nginx.conf"), settings).unwrap();
            let mut command = Command::new("nginx");
            command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder);
            command
        })
    }

    pub fn resident_bytes(&self) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status
            .split("VmRSS:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
            * 1024.0
    }

    /// Returns once the daemon has finished with any change and is at rest.
    pub fn settle(&self) {
        let mut reload = Command::new(named_by("RBACD"));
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

/// Plain hyper on tokio: it reads the body and returns a constant.
pub fn run_constant(socket: &str) {
    let answer = |request: hyper::Request<Incoming>| async {
        // nginx asks by GET, and would not keep a connection on which a body came.
        let is_nginx = request.method() == hyper::Method::GET;
        let body: &[u8] = if is_nginx { b"" } else { br#"{"allowed":true}"# };
        request.into_body().collect().await?;
        Ok::<_, hyper::Error>(hyper::Response::new(Full::new(Bytes::from_static(body))))
    };
    tokio::runtime::Builder::new_multi_thread().enable_all().build().unwrap().block_on(async {
        let listener = tokio::net::UnixListener::bind(socket).unwrap();
        while let Ok((stream, _)) = listener.accept().await {
            let (stream, service) =
                (hyper_util::rt::TokioIo::new(stream), hyper::service::service_fn(answer));
            tokio::spawn(
                hyper::server::conn::http1::Builder::new()
                    .auto_date_header(false)
                    .serve_connection(stream, service),
            );
        }
    });
}
