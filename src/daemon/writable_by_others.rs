//! Detects a policy directory that other users can write to.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::statvfs::{FsFlags, statvfs};

use crate::load::listing::{DirectoryListing, FileStamp};

const OTHERS_WRITE: u32 = 0o002;
const GROUP_WRITE: u32 = 0o020;
const STICKY: u32 = 0o1000;

/// Returns a message for `rbacd status` if the mode of a file or directory lets other users change
/// the policy. Access control lists are not examined.
pub fn find_problem(listing: &DirectoryListing) -> Option<String> {
    let path = first_writable_path(listing)?;
    Some(format!(
        "other users can write to {}, so they can grant themselves any access",
        path.display()
    ))
}

fn first_writable_path(listing: &DirectoryListing) -> Option<&Path> {
    for (directory, stamp) in &listing.directories {
        if is_writable_by_others(stamp) && !is_read_only_volume(directory) {
            return Some(directory);
        }
    }
    for file in &listing.files {
        if is_writable_by_others(&file.stamp) {
            return Some(&file.path);
        }
    }
    let parent = listing.root.as_ref()?.parent()?;
    parent.ancestors().find(|directory| lets_anyone_replace_entries(directory))
}

fn is_writable_by_others(stamp: &FileStamp) -> bool {
    // By convention, a group whose gid equals the owner's uid is that user's private group.
    let is_group_shared = stamp.group != stamp.owner;
    stamp.mode & OTHERS_WRITE != 0 || (stamp.mode & GROUP_WRITE != 0 && is_group_shared)
}

fn lets_anyone_replace_entries(directory: &Path) -> bool {
    let Ok(metadata) = directory.metadata() else { return false };
    // In a sticky directory, such as /tmp, users cannot rename or remove each other's entries.
    metadata.mode() & OTHERS_WRITE != 0
        && metadata.mode() & STICKY == 0
        && !is_read_only_volume(directory)
}

/// Returns whether `directory` is the root of a volume that a container mounts read-only. Kubernetes
/// gives such a directory the mode 0777, although only the containers that mount it can reach it.
fn is_read_only_volume(directory: &Path) -> bool {
    // systemd's sandbox makes every file system read-only for the daemon, but not for other users.
    if std::env::var_os("NOTIFY_SOCKET").is_some() {
        return false;
    }
    let device = |path: &Path| path.metadata().ok().map(|metadata| metadata.dev());
    let is_read_only =
        statvfs(directory).is_ok_and(|stats| stats.flags().contains(FsFlags::ST_RDONLY));
    is_read_only && device(directory) != device(&directory.join(".."))
}
