//! Local users and groups as principals.

use std::ffi::{CString, OsStr};
use std::sync::LazyLock;
use std::time::Duration;
use std::{fs, io};

use nix::errno::Errno;
use nix::unistd::{Gid, Uid, User};

use super::Errands;
use super::libc::{self, GroupKey};
use crate::policy::Request;
use crate::policy::local::{GROUP_PREFIX, Local, USER_PREFIX};

/// Look-ups that an answer needs, and those that are only for the record.
static FOR_ANSWERS: Errands = Errands::new(256);
pub static FOR_RECORDS: Errands = Errands::new(1);
const PATIENCE_FOR_AN_ANSWER: Duration = Duration::from_secs(5);
const PATIENCE_FOR_A_RECORD: Duration = Duration::from_millis(250);

static USERS: LazyLock<Overflow> = LazyLock::new(|| Overflow::of("uid"));
static GROUPS: LazyLock<Overflow> = LazyLock::new(|| Overflow::of("gid"));

/// The id by which the kernel reports whoever has none in this user namespace.
struct Overflow {
    id: u32,
    /// Some id is not mapped here.
    is_in_use: bool,
}

impl Overflow {
    fn of(kind: &str) -> Self {
        const USUAL_ID: u32 = 65534;
        const EVERY_ID: [&str; 3] = ["0", "0", "4294967295"];
        let configured = fs::read_to_string(format!("/proc/sys/kernel/overflow{kind}"));
        let id = configured.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(USUAL_ID);
        let map = fs::read_to_string(format!("/proc/self/{kind}_map"));
        Self { id, is_in_use: !map.is_ok_and(|map| map.split_whitespace().eq(EVERY_ID)) }
    }

    fn could_be_anyone(&self, id: u32) -> bool {
        self.is_in_use && id == self.id
    }
}

/// The ids of a process, as the kernel reports them.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub uid: u32,
    pub gids: Vec<u32>,
}

/// A local user and its groups, as principals.
#[derive(Debug)]
pub struct Account {
    pub user: String,
    pub groups: Vec<String>,
}

impl Credentials {
    pub fn own() -> io::Result<Self> {
        let mut gids: Vec<_> = nix::unistd::getgroups()?.into_iter().map(Gid::as_raw).collect();
        gids.push(Gid::effective().as_raw());
        Ok(Self { uid: Uid::effective().as_raw(), gids })
    }

    pub fn is_overflow_user(&self) -> bool {
        self.uid == USERS.id
    }

    /// Waits some seconds at most for the name service. A look-up that fails is an error.
    pub fn account(&self) -> io::Result<Account> {
        let credentials = self.clone();
        FOR_ANSWERS.start(move || credentials.look_up()).wait(PATIENCE_FOR_AN_ANSWER)?
    }

    fn look_up(&self) -> io::Result<Account> {
        let user = format!("{USER_PREFIX}{}", user_name(self.uid)?);
        let mut groups = Vec::new();
        for &gid in &self.gids {
            groups.push(format!("{GROUP_PREFIX}{}", group_name(gid)?));
        }
        Ok(Account { user, groups })
    }
}

/// The account that the name service gives for a name, with every group that it would log in with.
/// It waits for as long as that takes.
pub fn named(typed: &OsStr) -> io::Result<Option<Account>> {
    let Some(typed) = typed.to_str() else { return Ok(None) };
    let Some(user) = found(User::from_name(typed))? else { return Ok(None) };
    // Its groups would be looked up under a name that is not quite its own.
    if user.name.contains(char::REPLACEMENT_CHARACTER) {
        return Err(io::Error::other("the account's name is not UTF-8"));
    }
    let mut groups = Vec::new();
    for gid in nix::unistd::getgrouplist(&CString::new(&*user.name)?, user.gid)? {
        groups.push(format!("{GROUP_PREFIX}{}", listed_group_name(gid.as_raw())?));
    }
    Ok(Some(Account { user: format!("{USER_PREFIX}{}", user.name), groups }))
}

impl Account {
    /// As the name service has it.
    pub fn name(&self) -> &str {
        self.user.strip_prefix(USER_PREFIX).unwrap_or(&self.user)
    }

    pub fn has_nameless_id(&self) -> bool {
        self.groups.iter().chain([&self.user]).any(|id| Local::of_number(id).is_some())
    }

    /// Makes the request one about this account.
    pub fn stand_in(&self, request: &mut Request<'_>) {
        request.principal = self.user.clone().into();
        request.groups.extend(self.groups.iter().map(|group| group.clone().into()));
        request.groups_from_kernel = self.groups.len();
    }
}

/// The number, if no user has it.
fn user_name(uid: u32) -> io::Result<String> {
    if USERS.could_be_anyone(uid) {
        return Ok(uid.to_string());
    }
    Ok(found(User::from_uid(uid.into()))?.map_or_else(|| uid.to_string(), |user| user.name))
}

/// Of a gid that the kernel reports.
fn group_name(gid: u32) -> io::Result<String> {
    if GROUPS.could_be_anyone(gid) { Ok(gid.to_string()) } else { listed_group_name(gid) }
}

/// The number, if no group has it.
fn listed_group_name(gid: u32) -> io::Result<String> {
    let group = found(libc::group(&GroupKey::Gid(gid)))?;
    Ok(group.map_or_else(|| gid.to_string(), |group| group.name))
}

pub fn gid_of(name: &str) -> io::Result<Option<u32>> {
    let group = found(libc::group(&GroupKey::Name(&CString::new(name)?)))?;
    Ok(group.map(|group| group.gid))
}

/// For a record, where numbers will do. One short wait covers them all.
pub fn users_or_numbers(uids: &[u32]) -> Vec<String> {
    let asked = uids.to_vec();
    let look_up = move || asked.into_iter().map(user_name).collect::<io::Result<_>>();
    match FOR_RECORDS.start(look_up).wait(PATIENCE_FOR_A_RECORD) {
        Ok(Ok(names)) => names,
        _ => uids.iter().map(u32::to_string).collect(),
    }
}

/// Some name services report an absent entry as one of these errors, and so do some that are down.
/// A decision allows for both.
fn found<T>(entry: nix::Result<Option<T>>) -> io::Result<Option<T>> {
    match entry {
        Ok(entry) => Ok(entry),
        Err(Errno::ENOENT | Errno::ESRCH) => Ok(None),
        Err(error) => Err(error.into()),
    }
}
