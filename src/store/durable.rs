//! Writes files atomically and durably: after a crash, a write is either complete or has no effect.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

/// Atomically replaces the file at `path` with the concatenation of `parts`.
pub fn replace(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    let draft = path.with_extension("draft");
    let replaced = write(&draft, parts).and_then(|()| rename(&draft, path));
    if replaced.is_err() {
        // The disk may be full, so do not leave a partly written draft on it.
        let _ = fs::remove_file(&draft);
    }
    replaced
}

fn write(path: &Path, parts: &[&[u8]]) -> io::Result<()> {
    let mut file = File::create(path)?;
    for part in parts {
        file.write_all(part)?;
    }
    file.sync_all()
}

/// Renames a file or directory, and fsyncs its new parent so that the rename survives a crash.
pub fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    sync_parent(to)
}

pub fn sync_parent(path: &Path) -> io::Result<()> {
    match path.parent() {
        Some(parent) if parent.as_os_str().is_empty() => sync_directory(Path::new(".")),
        Some(parent) => sync_directory(parent),
        None => Ok(()),
    }
}

/// Fsyncs a directory's own entries, but not the contents of its files.
pub fn sync_directory(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

/// Fsyncs a directory and, recursively, everything in it.
pub fn sync_tree(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        for entry in fs::read_dir(path)? {
            sync_tree(&entry?.path())?;
        }
    }
    File::open(path)?.sync_all()
}
