//! `rbacd pam`: the helper that `pam_exec` runs for a login or a use of sudo.

mod items;
mod login;

use std::env;

use self::items::Items;
use self::login::Verdict;
use super::arguments::Pam;
use super::output::{self, Output};
use super::{COULD_NOT_ANSWER, Outcome};
use crate::host::syslog::{self, Level};
use crate::host::{Errands, libc};
use crate::text::quoted;

static LOGINS: Errands = Errands::new(1);

pub fn pam(flags: Pam, output: &mut Output) -> Outcome {
    let items =
        Items::read(env::vars_os()).inspect_err(|error| syslog::send(Level::Error, error))?;
    forget_environment();
    let login = described(&items);
    let verdict = if asks_about_the_target(&flags, &items) {
        Verdict::refused(
            "PAM names the user to become, not the one who asks, as under sudo's `targetpw` or `rootpw`",
        )
    } else if flags.exempt.iter().any(|user| items.user == user.as_str()) {
        Verdict { allowed: true, reason: "it is exempt".into() }
    } else {
        decide_in_time(flags, items)
            .unwrap_or_else(|error| give_up(&format!("no answer for {login}: {error}")))
    };

    let (level, word) =
        if verdict.allowed { (Level::Info, "allowed") } else { (Level::Notice, "refused") };
    let line = format!("{word} {login}: {}", verdict.reason);
    syslog::send(level, &line);
    if output.wants_json() {
        output.json(&verdict);
    } else {
        output.line(line);
    }
    Ok(verdict.allowed.into())
}

/// The user to become is mostly root, who is exempt. Judging the invoking user in its place would not
/// do, since where a service names none the user may be able to.
fn asks_about_the_target(flags: &Pam, items: &Items) -> bool {
    let is_sudo = items.service.as_ref().is_some_and(|service| service.starts_with("sudo"));
    let is_another = items.invoking_user.as_ref().is_some_and(|invoking| *invoking != items.user);
    (flags.admin || is_sudo) && is_another
}

/// The user may have chosen it, and name services obey variables, some to the point of leaving
/// groups out. Those of nss_wrapper stay: they mean nothing unless a test has loaded that library.
fn forget_environment() {
    libc::keep_only_variables(|name| name.as_encoded_bytes().starts_with(b"NSS_WRAPPER_"));
}

fn described(items: &Items) -> String {
    let mut words = quoted(&items.user.to_string_lossy());
    for (preposition, item) in [("to", &items.service), ("from", &items.remote_host)] {
        if let Some(item) = item {
            words += &format!(" {preposition} {}", quoted(item));
        }
    }
    words
}

/// `pam_exec` has no timeout of its own.
fn decide_in_time(flags: Pam, items: Items) -> Result<Verdict, String> {
    let timeout = flags.timeout;
    let errand = LOGINS.start(move || login::decide(&flags, &items));
    errand.wait(timeout).map_err(|error| error.to_string())?
}

/// A thread that is stuck in a name service may hold a lock that an orderly exit would wait for.
fn give_up(message: &str) -> ! {
    syslog::send(Level::Error, message);
    output::error(message);
    libc::exit_at_once(COULD_NOT_ANSWER)
}
