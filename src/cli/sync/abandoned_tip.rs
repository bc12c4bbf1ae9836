//! Remembers the commit that `sync --to` left. It has a file of its own, so that losing the record of
//! the runs does not undo a rollback.

use std::path::Path;
use std::{fs, io};

use super::checkout;
use crate::git::mirror::remove_if_exists;
use crate::store::durable;
use crate::store::sync_record::CommitId;

/// Holds the abandoned commit's id, a space, and the id of the commit that was deployed instead.
const FILE: &str = "abandoned-tip";

/// Returns `None` unless the rollback is in effect. It may have failed, or have been killed.
pub fn read() -> io::Result<Option<CommitId>> {
    let damaged = |problem: &dyn std::fmt::Display| {
        io::Error::other(format!("cannot read {FILE}: {problem}; give --to to choose a commit"))
    };
    let text = match fs::read_to_string(FILE) {
        Ok(text) => text,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(damaged(&error)),
    };
    let parse = |id: &str| CommitId::try_from(id.to_owned()).map_err(|error| damaged(&error));
    let (tip, target) = text.trim().split_once(' ').unwrap_or_default();
    let is_in_effect = checkout::current_commit().as_deref() == Some(&*parse(target)?);
    Ok(is_in_effect.then_some(parse(tip)?))
}

pub fn write(tip: &CommitId, target: &CommitId) -> io::Result<()> {
    durable::replace(Path::new(FILE), &[format!("{tip} {target}\n").as_bytes()])
}

pub fn clear() -> io::Result<()> {
    remove_if_exists(Path::new(FILE))
}
