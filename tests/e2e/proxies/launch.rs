//! Starts each proxy from its example configuration in `docs/examples`, with the ports and paths
//! replaced.

use std::fs;
use std::process::Command;

use crate::harness::{ChildGuard, CommandOutput, TestDir, free_port};

pub const USERS: [&str; 4] = ["ana", "ben", "chen", "staff"];
// These are hashes of `pw`, which is every user's password.
const PASSWORD_SHA_1: &str = "{SHA}GpHWL3ymc5liWkNopqtdSjuqYHM=";
const PASSWORD_SHA_512_CRYPT: &str = "$6$rbacd$elalrVjBj6RJbAtgb0ui3jj/p8ljJJWSzs5CK3AwQzuWy7Q6bghiptU5hAMFvrK2XY67vVs7aCAnBDKoF/lv10";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Proxy {
    Nginx,
    Caddy,
    Envoy,
    Haproxy,
}

pub struct RunningProxy {
    pub port: u16,
    _process: ChildGuard,
}

pub fn read_example(name: &str) -> String {
    fs::read_to_string(format!("{}/docs/examples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn line_per_user(line: impl Fn(&str) -> String) -> String {
    USERS.map(|user| line(user) + "\n").concat()
}

impl Proxy {
    pub fn program(self) -> &'static str {
        match self {
            Self::Nginx => "nginx",
            Self::Caddy => "caddy",
            Self::Envoy => "envoy",
            Self::Haproxy => "haproxy",
        }
    }

    fn config_file_name(self) -> &'static str {
        match self {
            Self::Nginx => "nginx.conf",
            Self::Caddy => "Caddyfile",
            Self::Envoy => "envoy.yaml",
            Self::Haproxy => "haproxy.cfg",
        }
    }

    /// Starts the proxy as the user who runs the test, and points it at the socket in `dir`.
    pub fn start(self, dir: &TestDir, backend_port: u16) -> RunningProxy {
        let config = read_example(self.config_file_name())
            .replace("    user haproxy\n    group rbacd-clients\n", "");
        let config = config.replace("/run/rbacd/rbacd.sock", dir.path("socket").to_str().unwrap());
        self.start_with_config(&config, dir, backend_port, dir.command("env"))
    }

    /// Starts the proxy through `command`, which enters an isolated host. The configuration keeps
    /// its own user, group and socket path.
    pub fn start_with_command(
        self,
        command: Command,
        dir: &TestDir,
        backend_port: u16,
    ) -> RunningProxy {
        self.start_with_config(&read_example(self.config_file_name()), dir, backend_port, command)
    }

    fn start_with_config(
        self,
        config: &str,
        dir: &TestDir,
        backend_port: u16,
        command: Command,
    ) -> RunningProxy {
        let port = free_port();
        let dir_path = dir.path("").display().to_string();
        let mut config = config.replace(&format!("/etc/{}/", self.program()), &dir_path);
        for prefix in [":", "port_value: "] {
            // Insert the backend's port last, through a placeholder, so that the replacement of
            // 8000 cannot match its digits.
            config = config.replace(&format!("{prefix}8080"), &format!("{prefix}BACKEND_PORT"));
            config = config.replace(&format!("{prefix}8000"), &format!("{prefix}{port}"));
        }
        self.launch(&config.replace("BACKEND_PORT", &backend_port.to_string()), port, dir, command)
    }

    /// Starts the proxy with a finished configuration, and waits until it listens on `port`.
    pub fn launch(
        self,
        config: &str,
        port: u16,
        dir: &TestDir,
        mut command: Command,
    ) -> RunningProxy {
        dir.write(self.config_file_name(), config);
        command.arg(self.program()).args(self.prepare(dir).split(' '));
        RunningProxy {
            port,
            _process: ChildGuard::spawn_listening(&mut command, port, &dir.path("proxy.log")),
        }
    }

    /// Writes the proxy's password file and any files that its package would provide. Returns the
    /// proxy's command-line arguments.
    fn prepare(self, dir: &TestDir) -> &'static str {
        dir.write("wiki.htpasswd", line_per_user(|user| format!("{user}:{PASSWORD_SHA_1}")));
        match self {
            Self::Nginx => {
                let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
                let temp_paths = kinds.map(|kind| format!("{kind}_temp_path {kind};")).concat();
                let http = format!("access_log off; {temp_paths} include nginx.conf;");
                dir.write(
                    "main.conf",
                    format!("user www-data; daemon off; pid pid; events {{}} http {{ {http} }}"),
                );
                "-p . -e stderr -c main.conf"
            }
            Self::Caddy => {
                let hash = CommandOutput::capture(
                    dir.command("caddy").args(["hash-password", "--plaintext", "pw"]),
                    "",
                )
                .assert_exit(0);
                dir.write(
                    "wiki.users",
                    line_per_user(|user| format!("{user} {}", hash.stdout.trim())),
                );
                dir.write("main.caddy", "{\n\tadmin off\n\tauto_https off\n}\nimport Caddyfile\n");
                "run --adapter caddyfile --config main.caddy"
            }
            Self::Envoy => "--disable-hot-restart --concurrency 1 --config-path envoy.yaml",
            Self::Haproxy => {
                let users =
                    line_per_user(|user| format!("user {user} password {PASSWORD_SHA_512_CRYPT}"));
                dir.write(
                    "haproxy.cfg",
                    dir.read("haproxy.cfg").replace("# user ana password $6$...", &users),
                );
                dir.write("rbacd.lua", read_example("rbacd.lua"));
                "-db -f haproxy.cfg"
            }
        }
    }
}
