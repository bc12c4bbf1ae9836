//! `rbacd pam`, by itself and under real libpam, with accounts that only the test has.

use std::process::Command;

use nix::sys::signal::Signal;
use nix::sys::stat::Mode;
use serde_json::{Value, json};

use crate::documents::*;
use crate::harness::{BINARY, Ran, Site, request};

pub const USER_LOGIN: &str = "Virtual Machine User Login";
pub const ADMINISTRATOR_LOGIN: &str = "Virtual Machine Administrator Login";
pub const HERE: &str = "/hosts/web1";

pub fn deny_login(principal: &str) -> Value {
    json!({"principals": [principal], "dataActions": ["*"], "scope": "/hosts"})
}

/// Everyone's own group is `staff`, but for `lost`, whose group has no name.
fn with_accounts(policy: Value) -> Site {
    let site = Site::new(policy);
    let users =
        ["root", "ana", "ben", "chen", "ops", "@caller", "--help", "$(id) `x`", "a\u{1b}[2J"];
    let lines =
        users.iter().zip(1000..).map(|(user, uid)| format!("{user}:x:{uid}:50::/:/bin/sh\n"));
    site.put("passwd", lines.collect::<String>() + "lost:x:2000:4242::/:/bin/sh\n");
    site.put("group", "staff:x:50:\nwheel:x:10:ben,chen\ninterns:x:11:chen\n");
    site
}

/// What makes a process read the site's accounts.
fn name_service(site: &Site) -> [String; 3] {
    [
        format!("LD_PRELOAD={}", nss_wrapper().unwrap().display()),
        format!("NSS_WRAPPER_PASSWD={}", site.path("passwd").display()),
        format!("NSS_WRAPPER_GROUP={}", site.path("group").display()),
    ]
}

/// `env`, as pam_exec would set things up. The binary and its arguments are still to be added.
fn as_pam_exec(site: &Site, user: &str) -> Command {
    let mut command = site.command("env");
    command.args(name_service(site)).envs([("PAM_TYPE", "account"), ("PAM_USER", user)]);
    command
}

fn finish(command: &mut Command, flags: &str) -> Ran {
    command.args([BINARY, "pam", "--socket", "socket", "--scope", HERE]);
    Ran::of(command.args(flags.split_whitespace()), "")
}

fn pam(site: &Site, user: &str, flags: &str) -> Ran {
    finish(&mut as_pam_exec(site, user), flags)
}

#[test]
fn a_login_is_a_check_of_the_account_with_all_its_groups() {
    if lacks(&["nss_wrapper"]) {
        return;
    }
    let site = with_accounts(json!([
        assign("unix-user:ana", USER_LOGIN, HERE),
        assign("unix-group:wheel", ADMINISTRATOR_LOGIN, "/hosts"),
        deny_login("unix-group:interns"),
        assign("unix-user:ops", "Owner", "/"),
    ]));
    let daemon = site.serve("--decision-log decisions");
    let codes = |user| ["", "--admin"].map(|flags| pam(&site, user, flags).code);
    assert_eq!(["ana", "ben", "chen", "ops"].map(codes), [[0, 1], [0, 0], [1, 1], [1, 1]]);
    pam(&site, "chen", "").says("binds `unix-user:chen`");
    pam(&site, "nobody", "").exits(1).says("knows no such account");
    pam(&site, "ops", "--action Shop/orders/read").exits(1);
    pam(&site, "ana", "--action a/*").exits(2).says("holds `*`");
    assert_eq!(pam(&site, "ana", "--json").json()["allowed"], true);
    daemon.stop();

    let logged = site.read("decisions");
    let lines: Vec<Value> =
        logged.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let requests: Vec<_> = lines.iter().map(|line| line["request"].clone()).collect();
    let repeated = site.batch(&["--policies", "policies"], &requests);
    assert_eq!(lines.len(), 11);
    assert!(
        lines.iter().enumerate().all(|(number, line)| line["reason"] == repeated[number]["reason"])
    );
}

#[test]
fn a_group_with_no_name_meets_the_denies_of_every_named_one() {
    if lacks(&["nss_wrapper"]) {
        return;
    }
    let site = with_accounts(json!([assign("unix-user:lost", USER_LOGIN, HERE)]));
    let daemon = site.serve("");
    pam(&site, "lost", "").exits(0);
    let login = request("unix-user:lost", "Microsoft.Compute/virtualMachines/login/action", HERE);
    let test = |is_account, expect| {
        let request =
            with(login.clone(), json!({"groups": ["unix-group:4242"], "isAccount": is_account}));
        json!({"request": request, "expect": expect})
    };
    site.put("policies/deny.json", deny_login("unix-group:interns"));
    site.put(
        "policies/a.test.json",
        json!([test(false, "allow"), test(true, "deny"), test(false, "allow")]),
    );
    assert_eq!(daemon.reload(), 200);
    pam(&site, "lost", "").exits(1).says("deny");
}

#[test]
fn by_name_needs_a_grant_to_either_name_and_nothing_against_either() {
    if lacks(&["nss_wrapper"]) {
        return;
    }
    let site = with_accounts(json!([
        assign("ana", USER_LOGIN, HERE),
        assign("unix-group:wheel", USER_LOGIN, HERE),
        json!({"type": "User", "id": "ben", "accountEnabled": false}),
        deny_login("chen"),
        group("ops", &[]),
        assign("ops", USER_LOGIN, HERE),
        assign("unix-user:root", USER_LOGIN, HERE),
    ]));
    let _daemon = site.serve("");
    let codes = |user| ["", "--by-name"].map(|flags| pam(&site, user, flags).code);
    assert_eq!(["ana", "ben", "chen", "root"].map(codes), [[1, 0], [0, 1], [0, 1], [0, 0]]);
    pam(&site, "ops", "--by-name").exits(1).says("is a group");
    pam(&site, "@caller", "--by-name").exits(1).says("not the name of an account");
}

#[test]
fn conditions_read_the_service_and_the_remote_host() {
    if lacks(&["nss_wrapper"]) {
        return;
    }
    let condition =
        "@Request[service] StringEquals 'sshd' AND @Request[remoteHost] StringLike '10.*'";
    let site = with_accounts(with(
        assign("unix-user:ana", USER_LOGIN, HERE),
        json!({"condition": condition}),
    ));
    let _daemon = site.serve("");
    let code = |(service, host)| {
        finish(as_pam_exec(&site, "ana").envs([("PAM_SERVICE", service), ("PAM_RHOST", host)]), "")
            .code
    };
    let logins = [("sshd", "10.0.0.1"), ("sshd", "11.0.0.1"), ("sshd", ""), ("login", "10.0.0.1")];
    assert_eq!(logins.map(code), [0, 1, 1, 1]);
}

#[test]
fn whatever_hangs_or_is_gone_only_the_exempt_get_in() {
    if lacks(&["nss_wrapper"]) {
        return;
    }
    let site = with_accounts(assign("unix-group:staff", USER_LOGIN, HERE));
    let flags = "--exempt root --exempt ops --timeout 200ms";
    let codes = || ["ana", "root", "ops"].map(|user| pam(&site, user, flags).code);
    assert_eq!(codes(), [2, 0, 0]);
    pam(&site, "ROOT", flags).exits(1);
    let daemon = site.serve("");
    pam(&site, "ana", "").exits(0);
    daemon.signal(Signal::SIGSTOP);
    crate::harness::wait_until("a login to get no answer", || codes() == [2, 0, 0]);
    daemon.signal(Signal::SIGCONT);

    // Opening it waits for a writer, and there is none.
    std::fs::remove_file(site.path("passwd")).unwrap();
    nix::unistd::mkfifo(&site.path("passwd"), Mode::S_IRWXU).unwrap();
    assert_eq!(codes(), [2, 0, 0]);
    pam(&site, "ana", flags).says("no answer within 200ms");
}

/// A name service that ignores case, and can be told by a variable whom to give.
const LENIENT_NAME_SERVICE: &str = r#"
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pwd.h>
#include <stdlib.h>
#include <strings.h>
int getpwnam_r(const char *name, struct passwd *entry, char *room, size_t size, struct passwd **found) {
    __typeof__(getpwnam_r) *next = dlsym(RTLD_NEXT, "getpwnam_r");
    if (strcasecmp(name, "chen") == 0) name = "chen";
    return next(getenv("GIVE") ? getenv("GIVE") : name, entry, room, size, found);
}"#;

#[test]
fn the_name_is_the_name_services_own_and_no_variable_sways_it() {
    if lacks(&["nss_wrapper", "cc"]) {
        return;
    }
    let site = with_accounts(json!([
        assign("unix-group:staff", USER_LOGIN, HERE),
        deny_login("unix-user:chen")
    ]));
    site.put("lenient.c", LENIENT_NAME_SERVICE);
    Ran::of(site.command("cc").args(["-shared", "-fPIC", "-o", "lenient.so", "lenient.c"]), "")
        .exits(0);
    let preload = format!("LD_PRELOAD=./lenient.so:{}", nss_wrapper().unwrap().display());
    let _daemon = site.serve("");
    finish(as_pam_exec(&site, "CHEN").args([&preload, "GIVE=ana"]), "")
        .exits(1)
        .says("binds `unix-user:chen`");
}

/// A stack of the one line, of this type, run by libpam.
fn pamtester(site: &Site, kind: &str, arguments: &[&str]) -> bool {
    let name_service = name_service(site).join(" ");
    let socket = site.path("socket");
    let helper = format!("{BINARY} pam --exempt root --scope {HERE} --socket {}", socket.display());
    site.put(
        "stacks/test",
        format!("{kind} required pam_exec.so quiet seteuid /usr/bin/env {name_service} {helper}\n"),
    );
    let mut command = site.command("pamtester");
    command.env("LD_PRELOAD", library("libpam_wrapper.so").unwrap()).env("PAM_WRAPPER", "1");
    command.env("PAM_WRAPPER_SERVICE_DIR", site.path("stacks")).env("TMPDIR", site.path(""));
    Ran::of(command.args(arguments), "").code == 0
}

#[test]
fn under_libpam_no_name_and_no_variable_that_the_user_chose_changes_anything() {
    if lacks(&["nss_wrapper", "pam_wrapper", "pamtester"]) {
        return;
    }
    let site = with_accounts(assign("unix-user:ana", USER_LOGIN, HERE));
    let _daemon = site.serve("");
    let gets_in = |user: &str, variable: &str| {
        pamtester(&site, "account", &["-E", variable, "--", "test", user, "acct_mgmt"])
    };
    assert!(gets_in("ana", "A=1") && gets_in("root", "A=1"));
    for user in [
        "ben",
        "--help",
        "$(id) `x`",
        "a\u{1b}[2J",
        "ana ",
        "ana\n",
        "root ",
        "unix-user:ana",
        "@caller",
    ] {
        assert!(!gets_in(user, "A=1"), "{user}");
    }
    for variable in ["PAM_USER=ana", "PAM_USER=root"] {
        assert!(!gets_in("ben", variable), "{variable}");
    }
    assert!(!pamtester(&site, "auth", &["test", "root", "authenticate"]));
    assert!(!pamtester(&site, "auth", &["-E", "PAM_TYPE=account", "test", "ana", "authenticate"]));
    pam(&site, "a\u{1b}[2J", "").exits(1).says(r"`a\u{1b}[2J`");
}
