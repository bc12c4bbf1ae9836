//! Follows a path through its symbolic links, one directory entry at a time.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

/// The maximum number of symbolic links that Linux follows in one path.
const MAX_SYMLINKS: usize = 40;

/// Returns every directory entry that is traversed to resolve `path`, including symbolic links and
/// their targets. Replacing any of these entries changes what `path` refers to, but a watch on
/// `path` alone would not notice.
pub fn entries_leading_to(path: &Path) -> BTreeSet<PathBuf> {
    let mut entries = BTreeSet::new();
    let mut resolved = PathBuf::new();
    let mut rest = path.to_path_buf();
    let mut links_followed = 0;
    loop {
        let mut components = rest.components();
        let Some(component) = components.next() else { return entries };
        let mut remaining = components.as_path().to_path_buf();
        match component {
            Component::ParentDir => {
                resolved.pop();
            }
            Component::CurDir => {}
            _ => {
                resolved.push(component);
                entries.insert(resolved.clone());
                if let Ok(target) = resolved.read_link()
                    && links_followed < MAX_SYMLINKS
                {
                    // Continue from the link's parent directory, along the link's target.
                    links_followed += 1;
                    resolved.pop();
                    remaining = target.join(remaining);
                }
            }
        }
        rest = remaining;
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn entries_leading_to_a_path_include_symlinks_and_their_targets() {
        let directory = tempfile::tempdir().unwrap();
        let root = directory.path().canonicalize().unwrap();
        symlink("releases/1", root.join("current")).unwrap();

        let entries = entries_leading_to(&root.join("current/policies"));
        let below: Vec<_> =
            entries.iter().filter_map(|entry| entry.strip_prefix(&root).ok()?.to_str()).collect();
        assert_eq!(below, ["", "current", "releases", "releases/1", "releases/1/policies"]);
    }
}
