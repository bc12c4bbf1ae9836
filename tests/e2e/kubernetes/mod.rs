//! Gives the manual's Kubernetes manifests to a real API server, and then runs the commands of the pods
//! that it admitted.

mod api_server;
mod pod;

use serde_json::{Value, json};

use self::api_server::ApiServer;
use self::pod::Pod;
use crate::documents::{commit_all, git, skip_without, with_fields};
use crate::harness::{ChildGuard, TestDir, free_port, wait_until};
use crate::metrics_listener::fetch;

const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/examples/kubernetes");
const POLICY: &str = include_str!("../../../docs/examples/kubernetes/policies/policy.json");

/// Applies a manifest, creates a pod as its Deployment's controller would, and returns the pod's spec.
fn admit(server: &ApiServer, name: &str) -> Value {
    let manifest = std::fs::read_to_string(format!("{EXAMPLES}/{name}.yaml")).unwrap();
    let apply = |text: &str| server.kubectl("apply --validate=strict -f -", text);
    apply(&manifest.replace("livenessProbe", "livenesProbe"))
        .assert_exit(1)
        .assert_contains("unknown field");
    apply(&manifest).assert_exit(0);

    let deployment = server.kubectl(&format!("get deployment documents-{name} -o json"), "").json();
    let identity = json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}});
    let pod = with_fields(deployment["spec"]["template"].clone(), identity).to_string();
    let create = |text: &str| server.kubectl("create --validate=strict -o json -f -", text);
    create(&pod.replace("RuntimeDefault", "Unconfined"))
        .assert_exit(1)
        .assert_contains("violates PodSecurity");
    create(&pod).assert_exit(0).json()["spec"].take()
}

fn assert_serves_and_stops(mut pod: Pod, deploy: impl FnOnce(&Pod, &str)) {
    pod.start();
    wait_until("a list", || pod.log("application").contains("allow   /docs/legal"));
    let log = pod.log("application");
    assert!(log.starts_with("allowed: role `Reader`") && !log.contains("error"), "{log}");
    pod.exec(&json!(["rbacd", "reload"])).assert_exit(2).assert_contains("`unix-user:10002` needs");
    pod.exec(&json!(["rm", "/run/rbacd/rbacd.sock"])).assert_exit(1).assert_contains("Read-only");
    let metrics = fetch(&pod.metrics_address, "GET /metrics").unwrap();
    assert!(metrics.contains("rbacd_problems 0\n"), "{}", pod.log("rbacd"));

    deploy(&pod, &POLICY.replace("\"ana\"", "\"ben\""));
    wait_until("the revocation", || pod.log("application").contains("refused (not-granted)"));
    pod.stop();
}

#[test]
fn the_manifests_are_admitted_and_their_commands_work() {
    if skip_without(&api_server::REQUIREMENTS) {
        return;
    }
    let server = ApiServer::start();
    let [from_config_map, from_git] = ["configmap", "git"].map(|name| admit(&server, name));
    let config_map = server.kubectl("get configmap policy -o json", "").json();
    assert_eq!(config_map["data"], json!({"policy.json": POLICY}));
    drop(server);
    if skip_without(&pod::REQUIREMENTS) || skip_without(&["git"]) {
        return;
    }

    let pod = Pod::new(from_config_map, "");
    pod.project_config_map("policy", 1, "policy.json", POLICY);
    assert_serves_and_stops(pod, |pod, policy| {
        pod.project_config_map("policy", 2, "policy.json", policy)
    });

    let origin = TestDir::empty();
    origin.write("access/policies/policy.json", POLICY);
    git(&origin, "-C access init -q");
    commit_all(&origin, "access");
    let port = free_port();
    let mut server = origin.command("git");
    server.args([
        "daemon",
        "--export-all",
        "--base-path=.",
        "--listen=127.0.0.1",
        &format!("--port={port}"),
    ]);
    let _server = ChildGuard::spawn_listening(&mut server, port, &origin.path("log"));
    assert_serves_and_stops(
        Pod::new(from_git, &format!("git://127.0.0.1:{port}/access")),
        |_, policy| {
            origin.write("access/policies/policy.json", policy);
            commit_all(&origin, "access");
        },
    );
}
