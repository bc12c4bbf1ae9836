//! Tests `rbacd sync`, which keeps hosts on the latest valid commit of a git branch. The tests run
//! it through the packaged script `systemd/rbacd-sync`.

mod drift_and_rollback;
mod every;
mod status;

use std::fs;
use std::os::unix::fs::symlink;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::documents::*;
use crate::harness::{BINARY, CommandOutput, Daemon, TestDir, as_array, wait_until};

/// Returns a command that runs the sync script with the environment that its systemd unit sets.
fn sync_command(host: &TestDir, origin: &Path) -> Command {
    let binaries = Path::new(BINARY).parent().unwrap().display();
    let mut script = host.command(concat!(env!("CARGO_MANIFEST_DIR"), "/systemd/rbacd-sync"));
    script.env("PATH", format!("{binaries}:{}", std::env::var("PATH").unwrap()));
    script.env("STATE_DIRECTORY", host.path("")).env("REPOSITORY", origin);
    script
}

/// Syncs `host` from `origin`, without checking signatures.
fn sync(host: &TestDir, origin: &TestDir) -> CommandOutput {
    // An empty value must mean the same as an unset variable.
    CommandOutput::capture(sync_command(host, &origin.path("")).env("ALLOWED_SIGNERS", ""), "")
}

fn sync_with(host: &TestDir, origin: &TestDir, flags: &str) -> CommandOutput {
    CommandOutput::capture(sync_command(host, &origin.path("")).args(flags.split(' ')), "")
}

/// Returns the daemon's problems as one string, which is empty if there are none.
fn problems(daemon: &Daemon) -> String {
    as_array(&daemon.status()["problems"]).iter().map(ToString::to_string).collect()
}

fn revision_of(dir: &TestDir, directory: &str) -> String {
    rbacd::Policy::load(dir.path(directory)).unwrap().revision().into()
}

#[test]
fn three_hosts_converge_on_one_revision_and_skip_an_invalid_commit() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, hosts) =
        (TestDir::with_policy(readers(&["ana"])), [(); 3].map(|()| TestDir::empty()));
    git(&origin, "init -q");
    let first = commit_all(&origin, ".");
    let sync_all = |code| {
        let [_, _, last] = hosts.each_ref().map(|host| sync(host, &origin).assert_exit(code));
        last
    };
    sync_all(0);
    let daemons = hosts.each_ref().map(|host| host.serve("--policies current/policies"));

    origin.write("policies/policy.json", assign("bo", "No such role", "/"));
    commit_all(&origin, ".");
    sync_all(1).assert_contains("not a valid policy");
    assert!(daemons.iter().all(|daemon| daemon.reload() == 200 && daemon.can_read("ana")));

    origin.write("policies/policy.json", readers(&["bo"]));
    let last = commit_all(&origin, ".");
    sync_all(0);
    let revision = rbacd::Policy::load(origin.path("policies")).unwrap().revision().to_owned();
    wait_until("all three hosts to serve the new revision", || {
        daemons.iter().all(|daemon| daemon.status()["revision"] == revision)
    });
    assert_eq!(daemons[2].get("/v1/audit?after=1").json()["events"][0]["commit"], last);

    git(&origin, &format!("reset -q --hard {first}"));
    sync_all(1).assert_contains("does not descend");
}

#[test]
fn only_a_commit_signed_by_an_allowed_key_is_accepted() {
    if skip_without(&["git", "ssh-keygen"]) {
        return;
    }
    let (origin, host) = (TestDir::with_policy(readers(&["ana"])), TestDir::empty());
    for key in ["trusted", "other"] {
        CommandOutput::capture(
            host.command("ssh-keygen").args(["-q", "-t", "ed25519", "-N", "", "-f", key]),
            "",
        )
        .assert_exit(0);
    }
    host.write("signers", format!("ana@example.com {}", host.read("trusted.pub")));
    let sync_if_signed = || {
        let mut command = sync_command(&host, &origin.path(""));
        CommandOutput::capture(command.env("ALLOWED_SIGNERS", host.path("signers")), "")
    };
    git(&origin, "init -q");
    commit_all(&origin, ".");
    sync_if_signed().assert_exit(1).assert_contains("not signed");
    for (key, code) in [("other", 1), ("trusted", 0)] {
        git(
            &origin,
            &format!(
                "-c gpg.format=ssh -c user.signingKey={} commit -q -S --allow-empty -m signed",
                host.path(key).display()
            ),
        );
        sync_if_signed().assert_exit(code);
        assert_eq!(host.path("current").exists(), code == 0);
    }
    let mut rollback = sync_command(&host, &origin.path(""));
    rollback
        .env("ALLOWED_SIGNERS", host.path("signers"))
        .args(["--to", &git(&origin, "rev-parse HEAD~")]);
    CommandOutput::capture(&mut rollback, "").assert_exit(1).assert_contains("not signed");

    git(&origin, "commit -q --allow-empty -m unsigned");
    sync_if_signed().assert_exit(1);
    fs::remove_file(host.path("current")).unwrap();
    symlink(format!("checkouts/{}", git(&origin, "rev-parse HEAD")), host.path("current")).unwrap();
    let mut repair = sync_command(&host, &origin.path(""));
    repair.env("ALLOWED_SIGNERS", host.path("signers")).arg("--repair");
    CommandOutput::capture(&mut repair, "").assert_exit(1).assert_contains("not signed");
    assert!(!host.path("current").exists());
}

#[test]
fn submodule_inside_the_policy_directory_is_rejected() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = (TestDir::with_policy(readers(&["ana"])), TestDir::empty());
    git(&origin, "init -q");
    let first = commit_all(&origin, ".");
    let add_submodule = |path: &str| {
        git(&origin, &format!("update-index --add --cacheinfo 160000,{first},{path}"));
        git(&origin, "commit -q -m change");
    };
    add_submodule("tools");
    sync(&host, &origin).assert_exit(0);
    add_submodule("policies/denies");
    sync(&host, &origin).assert_exit(1).assert_contains("policies/denies is a submodule");
}

#[test]
fn policy_directory_may_be_a_symlink_only_within_the_repository() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = (TestDir::empty(), TestDir::empty());
    origin.write("access/policy.json", readers(&["ana"]));
    git(&origin, "init -q");
    for (target, code) in [(Path::new("access").to_owned(), 0), (origin.path("access"), 1)] {
        let _ = fs::remove_file(origin.path("policies"));
        symlink(target, origin.path("policies")).unwrap();
        commit_all(&origin, ".");
        sync(&host, &origin).assert_exit(code);
    }
    assert_eq!(revision_of(&host, "current/policies"), revision_of(&origin, "access"));
}

#[test]
fn sha256_and_shallow_repositories_can_be_synced() {
    if skip_without(&["git"]) {
        return;
    }
    let origin = TestDir::with_policy("[]");
    let (full_host, shallow_host) = (TestDir::empty(), TestDir::empty());
    git(&origin, "init -q --object-format=sha256");
    origin.write(".gitignore", "shallow*");
    commit_all(&origin, ".");
    for round in 0..3 {
        origin.write("policies/policy.json", readers(&[&format!("p{round}")]));
        let head = commit_all(&origin, ".");
        git(
            &origin,
            &format!("clone -q --depth 1 file://{} shallow{round}", origin.path("").display()),
        );
        sync(&full_host, &origin).assert_exit(0).assert_contains(&head);
        CommandOutput::capture(
            &mut sync_command(&shallow_host, &origin.path(&format!("shallow{round}"))),
            "",
        )
        .assert_exit(0)
        .assert_contains(&head);
    }
    CommandOutput::capture(&mut sync_command(&shallow_host, &origin.path("shallow0")), "")
        .assert_exit(1)
        .assert_contains("does not descend");
}

/// Commits a policy in which `principal` is the only reader, and returns the commit's id.
fn commit_reader(origin: &TestDir, principal: &str) -> String {
    origin.write("policies/policy.json", readers(&[principal]));
    commit_all(origin, ".")
}

/// Returns a repository with one commit, and a host that has synced that commit.
fn origin_and_synced_host() -> (TestDir, TestDir) {
    let (origin, host) = (TestDir::empty(), TestDir::empty());
    git(&origin, "init -q");
    commit_reader(&origin, "ana");
    sync(&host, &origin).assert_exit(0);
    (origin, host)
}

#[test]
fn mirror_keeps_its_config_and_recovers_from_a_corrupt_ref() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    git(&host, &format!("--git-dir repository.git remote add named {}", origin.path("").display()));
    // A power failure can leave a ref file empty.
    host.write("repository.git/refs/fetched", "");
    let second = commit_reader(&origin, "bo");
    CommandOutput::capture(&mut sync_command(&host, Path::new("named")), "")
        .assert_exit(0)
        .assert_contains(&second);
}

#[test]
fn mirror_recovers_after_fetching_from_a_shallow_repository_with_a_history_gap() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = origin_and_synced_host();
    let [_, _, last] = ["cy", "di", "ed"].map(|principal| commit_reader(&origin, principal));
    let other = TestDir::empty();
    git(&other, &format!("clone -q --depth 1 file://{} clone", origin.path("").display()));
    CommandOutput::capture(&mut sync_command(&host, &other.path("clone")), "")
        .assert_exit(1)
        .assert_contains("shallow");
    sync(&host, &origin).assert_exit(0).assert_contains(&last);
}

#[test]
fn repository_with_another_hash_algorithm_is_refused_and_the_checkout_stays_usable() {
    if skip_without(&["git"]) {
        return;
    }
    let (_origin, host) = origin_and_synced_host();
    let other = TestDir::with_policy("[]");
    git(&other, "init -q --object-format=sha256");
    commit_all(&other, ".");
    sync(&host, &other).assert_exit(1).assert_contains("does not descend");
    git(&host, "-C current log -1");
}

#[test]
fn sync_continues_from_a_checkout_made_by_the_first_release() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, host) = (TestDir::with_policy(readers(&["ana"])), TestDir::empty());
    git(&origin, "init -q");
    let first = commit_all(&origin, ".");
    // Repeat the commands that the first release's sync script ran.
    git(&host, "init -q --bare repository.git");
    let mirror = "--git-dir=repository.git";
    git(&host, &format!("{mirror} fetch -q {} +main:refs/fetched", origin.path("").display()));
    git(&host, &format!("{mirror} worktree add -q --detach checkouts/{first} {first}"));
    symlink(format!("checkouts/{first}"), host.path("current")).unwrap();
    assert_eq!(sync_with(&host, &origin, "--json").assert_exit(0).json()["drift"], false);
    origin.write("policies/policy.json", "[]");
    let second = commit_all(&origin, ".");
    // That script leaves these files behind if it is killed while it deploys the next commit.
    host.write(&format!("repository.git/worktrees/{second}/locked"), "initializing");
    host.write("repository.git/refs/fetched.lock", "");

    let daemon = host.serve("--policies current/policies");
    sync(&host, &origin).assert_exit(0);
    daemon.reload();
    let event = daemon.get("/v1/audit?after=1").json()["events"][0].take();
    assert_eq!([&event["previousCommit"], &event["commit"]], [&first, &second]);
}

#[test]
fn killed_sync_leaves_a_complete_policy_and_the_next_sync_succeeds() {
    if skip_without(&["git"]) {
        return;
    }
    let (origin, mut host) = (TestDir::empty(), TestDir::empty());
    git(&origin, "init -q");
    let mut random = fastrand::Rng::with_seed(1);
    let mut live = None;
    let mut sync_duration = std::time::Duration::ZERO;
    let mut kills = 0;
    for round in 0.. {
        for number in 0..20 {
            origin.write(
                &format!("policies/{number}.json"),
                readers(&[&format!("p{round}-{number}")]),
            );
        }
        commit_all(&origin, ".");
        let next = revision_of(&origin, "policies");
        // Start from an empty host every tenth round, so that a host's first sync is killed too.
        if round % 10 == 0 {
            (host, live) = (TestDir::empty(), None);
        }
        let mut command = sync_command(&host, &origin.path(""));
        let mut child =
            command.stdout(Stdio::null()).stderr(Stdio::null()).process_group(0).spawn().unwrap();
        // The sleep only chooses a random moment for the kill. It does not wait for any event.
        std::thread::sleep(sync_duration.mul_f64(random.f64()));
        // systemd kills every process of a unit. If the sync was started by hand, it may be killed
        // while its git child processes keep running. Test both cases.
        if random.bool() {
            let _ = killpg(Pid::from_raw(child.id().cast_signed()), Signal::SIGKILL);
        }
        child.kill().unwrap();
        kills += u32::from(child.wait().unwrap().code().is_none());
        let deployed = host
            .path("current")
            .symlink_metadata()
            .ok()
            .map(|_| revision_of(&host, "current/policies"));
        assert!(deployed == live || deployed.as_ref() == Some(&next), "round {round}");

        let start = Instant::now();
        sync(&host, &origin).assert_exit(0);
        if deployed == live {
            sync_duration = start.elapsed();
        }
        assert_eq!(revision_of(&host, "current/policies"), next);
        live = Some(next);
        if kills == 100 {
            break;
        }
    }
}
