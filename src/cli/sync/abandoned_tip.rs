//! Remembers the commit that `sync --to` left. It has a file of its own, so that losing the record of
//! the runs does not undo a rollback.

use std::fs;
use std::io;
use std::path::Path;

use crate::git::mirror::remove_if_exists;
use crate::store::durable;
use crate::store::sync_record::CommitId;

const FILE: &str = "abandoned-tip";

pub fn read() -> io::Result<Option<CommitId>> {
    let damaged = |problem: &dyn std::fmt::Display| {
        io::Error::other(format!("cannot read {FILE}: {problem}; give --to to choose a commit"))
    };
    match fs::read_to_string(FILE) {
        Ok(text) => {
            CommitId::try_from(text.trim().to_owned()).map(Some).map_err(|error| damaged(&error))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(damaged(&error)),
    }
}

pub fn write(tip: &CommitId) -> io::Result<()> {
    durable::replace(Path::new(FILE), &[tip.as_bytes(), b"\n"])
        .map_err(|error| io::Error::other(format!("cannot write {FILE}: {error}")))
}

pub fn clear() -> io::Result<()> {
    remove_if_exists(Path::new(FILE))
}
