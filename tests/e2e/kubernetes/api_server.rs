//! Runs a real `kube-apiserver` with etcd on the loopback address. It has no controllers and no nodes.

use crate::harness::{ChildGuard, CommandOutput, TestDir, free_port, wait_until};

pub const REQUIREMENTS: [&str; 4] = ["etcd", "kube-apiserver", "kubectl", "openssl"];

/// A namespace that enforces the restricted Pod Security level, and the account that its pods use.
const NAMESPACE: &str = r#"
{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "test", "labels": {
    "pod-security.kubernetes.io/enforce": "restricted", "pod-security.kubernetes.io/warn": "restricted"}}}
{"apiVersion": "v1", "kind": "ServiceAccount", "metadata": {"name": "default"}}"#;

pub struct ApiServer {
    _server: ChildGuard,
    _etcd: ChildGuard,
    port: u16,
    dir: TestDir,
}

impl ApiServer {
    pub fn start() -> Self {
        let dir = TestDir::empty();
        let [port, etcd_port, peer_port] = [(); 3].map(|()| free_port());
        let start = |program: &str, flags: String, port| {
            let log = dir.path(&format!("{program}.log"));
            ChildGuard::spawn_listening(
                dir.command(program).args(flags.split_whitespace()),
                port,
                &log,
            )
        };
        let etcd_url = format!("http://127.0.0.1:{etcd_port}");
        let flags = format!(
            "--listen-client-urls {etcd_url} --advertise-client-urls {etcd_url} --listen-peer-urls http://127.0.0.1:{peer_port}"
        );
        let etcd = start("etcd", flags, etcd_port);
        CommandOutput::capture(dir.command("openssl").args(["genrsa", "-out", "accounts.key"]), "")
            .assert_exit(0);
        dir.write("tokens.csv", "secret,admin,1,system:masters\n");
        let flags = format!(
            "--etcd-servers {etcd_url} --bind-address 127.0.0.1 --secure-port {port} --cert-dir certificates
             --advertise-address 127.0.0.1 --endpoint-reconciler-type none --service-cluster-ip-range 10.0.0.0/24
             --token-auth-file tokens.csv --service-account-issuer test --service-account-key-file accounts.key
             --service-account-signing-key-file accounts.key"
        );
        let server = Self { _server: start("kube-apiserver", flags, port), _etcd: etcd, port, dir };
        wait_until("the API server to be ready", || {
            server.kubectl("get --raw /readyz", "").code == 0
        });
        server.kubectl("create -f -", NAMESPACE).assert_exit(0);
        server
    }

    pub fn kubectl(&self, arguments: &str, input: &str) -> CommandOutput {
        let mut kubectl = self.dir.command("kubectl");
        kubectl.arg(format!("--server=https://127.0.0.1:{}", self.port));
        kubectl.args([
            "--token=secret",
            "--certificate-authority=certificates/apiserver.crt",
            "--namespace=test",
        ]);
        CommandOutput::capture(
            kubectl.arg("--warnings-as-errors").args(arguments.split(' ')),
            input,
        )
    }
}
