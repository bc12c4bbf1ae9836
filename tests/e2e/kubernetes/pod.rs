//! Runs a pod's containers in the order and with the restrictions that a kubelet would, but with
//! bubblewrap. Each command runs as process 1, under its own uid, on a read-only root.
//!
//! The root has this machine's `/usr` and the binary under test. To use a built image instead, set
//! `RBACD_IMAGE_ROOT` to a directory with its files.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::harness::{
    BINARY, ChildGuard, CommandOutput, TestDir, as_array, free_port, wait_for, wait_until,
};
use crate::metrics_listener::fetch;

pub const REQUIREMENTS: [&str; 3] = ["root", "bwrap", "setpriv"];
const HOST_ROOT: &str = "--ro-bind /usr /usr --ro-bind /etc/passwd /etc/passwd --ro-bind /etc/group /etc/group \
    --symlink usr/bin /bin --symlink usr/lib /lib --symlink usr/lib64 /lib64 --perms 0755 --dir /opt/bin";

pub struct Pod {
    /// The containers' processes, in the order in which they started.
    running: Vec<ChildGuard>,
    spec: Value,
    /// The value of every Secret that the pod reads.
    secret: String,
    /// This takes the place of the manifest's address, because the pod shares this machine's network.
    pub metrics_address: String,
    dir: TestDir,
}

impl Pod {
    pub fn new(spec: Value, secret: &str) -> Self {
        let dir = TestDir::empty();
        for volume in as_array(&spec["volumes"]) {
            let path = dir.path(volume["name"].as_str().unwrap());
            fs::create_dir(&path).unwrap();
            fs::set_permissions(path, fs::Permissions::from_mode(0o777)).unwrap();
        }
        let metrics_address = format!("127.0.0.1:{}", free_port());
        Self { running: Vec::new(), spec, secret: secret.into(), metrics_address, dir }
    }

    /// Writes one version of a ConfigMap's file to its volume, with the links that a kubelet makes.
    pub fn project_config_map(&self, volume: &str, version: u32, name: &str, text: &str) {
        self.dir.write(&format!("{volume}/..{version}/{name}"), text);
        self.dir.swap_symlink(&format!("{volume}/..data"), &format!("..{version}"));
        // The link exists from the first version on.
        let _ = symlink(format!("..data/{name}"), self.dir.path(&format!("{volume}/{name}")));
    }

    pub fn start(&mut self) {
        let containers = [
            as_array(&self.spec["initContainers"]).clone(),
            as_array(&self.spec["containers"]).clone(),
        ];
        for container in containers.concat() {
            let name = container["name"].as_str().unwrap();
            let log = fs::File::create(self.dir.path(&format!("{name}.log"))).unwrap();
            let mut command = self.command(&container, &container["command"]);
            let mut process =
                ChildGuard(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
            wait_until("a startup probe", || {
                assert!(process.0.try_wait().unwrap().is_none(), "{}", self.log(name));
                self.passes(&container, &container["startupProbe"])
            });
            assert!(self.passes(&container, &container["livenessProbe"]));
            self.running.push(process);
        }
    }

    fn passes(&self, container: &Value, probe: &Value) -> bool {
        if let Some(path) = probe["httpGet"]["path"].as_str() {
            let response = fetch(&self.metrics_address, &format!("GET {path}"));
            return response.is_ok_and(|response| response.starts_with("HTTP/1.1 200"));
        }
        probe.is_null()
            || CommandOutput::capture(&mut self.command(container, &probe["exec"]["command"]), "")
                .code
                == 0
    }

    /// Runs a command in the application's container.
    pub fn exec(&self, words: &Value) -> CommandOutput {
        CommandOutput::capture(&mut self.command(&self.spec["containers"][0], words), "")
    }

    fn command(&self, container: &Value, words: &Value) -> Command {
        let mut command = self.dir.command("bwrap");
        command.args([
            "--unshare-pid",
            "--as-pid-1",
            "--die-with-parent",
            "--clearenv",
            "--chdir",
            "/",
        ]);
        command.args([
            "--setenv",
            "PATH",
            "/opt/bin:/usr/local/bin:/usr/bin",
            "--setenv",
            "HOME",
            "/",
        ]);
        if let Some(image) = std::env::var_os("RBACD_IMAGE_ROOT") {
            for entry in
                fs::read_dir(image).unwrap().flatten().filter(|entry| entry.file_name() != "run")
            {
                command
                    .arg("--ro-bind")
                    .arg(entry.path())
                    .arg(format!("/{}", entry.file_name().display()));
            }
        } else {
            command.args(["--dir", "/opt", "--dir", "/etc"]).args(HOST_ROOT.split_whitespace());
            command.args(["--ro-bind", BINARY, "/opt/bin/rbacd"]);
        }
        command.args(["--dir", "/run", "--proc", "/proc", "--dev", "/dev"]);
        for mount in as_array(&container["volumeMounts"]) {
            command.arg(if mount["readOnly"] == true { "--ro-bind" } else { "--bind" });
            command
                .arg(self.dir.path(mount["name"].as_str().unwrap()))
                .arg(mount["mountPath"].as_str().unwrap());
        }
        for variable in container["env"].as_array().into_iter().flatten() {
            let value = variable["value"].as_str().unwrap_or(&self.secret);
            command.args(["--setenv", variable["name"].as_str().unwrap(), value]);
        }
        let security = &container["securityContext"];
        assert_eq!(security["readOnlyRootFilesystem"], true);
        command.args([
            "--remount-ro",
            "/",
            "setpriv",
            "--clear-groups",
            "--no-new-privs",
            "--bounding-set=-all",
        ]);
        command.args([
            format!("--reuid={}", security["runAsUser"]),
            format!("--regid={}", security["runAsGroup"]),
        ]);
        // A change of uid clears the signal that `--die-with-parent` asked for.
        command.arg("--pdeathsig=KILL");
        for word in as_array(words) {
            let word = word.as_str().unwrap().replace("0.0.0.0:9464", &self.metrics_address);
            // A shorter interval keeps the test quick.
            command.arg(word.replace("--every=30s", "--every=100ms"));
        }
        command
    }

    pub fn log(&self, container: &str) -> String {
        self.dir.read(&format!("{container}.log"))
    }

    /// Sends SIGTERM to each container's process 1, last container first, and asserts that it exits 0.
    pub fn stop(mut self) {
        while let Some(mut sandbox) = self.running.pop() {
            let id = sandbox.0.id();
            let child = fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap();
            let status = fs::read_to_string(format!("/proc/{}/status", child.trim())).unwrap();
            assert!(
                status.lines().any(|line| line.starts_with("NSpid:") && line.ends_with("\t1")),
                "{status}"
            );
            kill(Pid::from_raw(child.trim().parse().unwrap()), Signal::SIGTERM).unwrap();
            assert!(wait_for("a container to stop", || sandbox.0.try_wait().unwrap()).success());
        }
        assert!(!self.dir.path("socket/rbacd.sock").exists());
    }
}
