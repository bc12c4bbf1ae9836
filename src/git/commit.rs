//! Identifies the commit that a policy came from, for the audit log and the status.

use std::io;
use std::path::Path;

use foldhash::HashMap;

use super::Repository;
use super::tree::TreeEntry;
use crate::policy::SourceFile;

#[derive(Clone, Debug)]
pub struct Commit {
    pub id: String,
    /// The author, as `Name <address>`.
    pub author: String,
}

/// A cache that maps a blob's object id to two BLAKE3 digests: one of the blob as stored, and one
/// of the blob with its line endings converted to CRLF, as some checkouts have it.
pub type BlobDigests = HashMap<String, [[u8; 32]; 2]>;

impl Repository {
    /// Returns the checked-out commit if its policy files have exactly the names and contents of
    /// `files`. Returns `None` if they differ, or if git fails. A file still matches if the
    /// checkout converted its line endings to CRLF.
    pub fn commit_matching_files(
        &self,
        files: &[SourceFile],
        digests: &mut BlobDigests,
    ) -> Option<Commit> {
        let head = self.head()?;
        let entries = self.policy_files(&head).ok()?;
        let committed_names = entries.iter().map(|entry| entry.path.as_path());
        let loaded_names = files.iter().map(|file| Path::new(&file.name));
        if !committed_names.eq(loaded_names) {
            return None;
        }
        self.add_missing_digests(&entries, digests).ok()?;
        // Drop the blobs that this commit does not use, or the cache would grow with every commit.
        *digests = digests_for_entries(&entries, digests);
        for (entry, file) in entries.iter().zip(files) {
            if !digests.get(&entry.object_id)?.contains(&file.digest) {
                return None;
            }
        }
        Some(head)
    }

    pub fn head(&self) -> Option<Commit> {
        let arguments = ["rev-list", "-1", "--no-commit-header", "--format=%H%n%an <%ae>", "HEAD"];
        let stdout = self.run(&arguments, Vec::new()).ok()?;
        let stdout = String::from_utf8_lossy(&stdout);
        let (id, author) = stdout.trim_end().split_once('\n')?;
        Some(Commit { id: id.into(), author: author.into() })
    }

    /// Returns the files of `commit` that the loader would read under their own names, in the
    /// loader's order, with paths relative to the policy directory.
    fn policy_files(&self, commit: &Commit) -> io::Result<Vec<TreeEntry>> {
        let tree = self.read_tree(&commit.id, &self.prefix)?;
        let mut entries = Vec::new();
        for entry in tree.entries.iter().filter(|entry| tree.is_policy_file(entry)) {
            entries.push(TreeEntry { path: tree.relative_path(entry).into(), ..entry.clone() });
        }
        entries.sort_by(|left, right| left.path.as_os_str().cmp(right.path.as_os_str()));
        Ok(entries)
    }

    fn add_missing_digests(
        &self,
        entries: &[TreeEntry],
        digests: &mut BlobDigests,
    ) -> io::Result<()> {
        let uncached: Vec<_> =
            entries.iter().filter(|entry| !digests.contains_key(&entry.object_id)).collect();
        let mut blobs = self.blob_reader(uncached.iter().copied())?;
        for entry in uncached {
            let stored = blobs.read_next(entry)?;
            digests.insert(
                entry.object_id.clone(),
                [blake3::hash(&stored).into(), digest_with_crlf(&stored)],
            );
        }
        Ok(())
    }
}

/// Returns the digest that `stored` would have if each bare LF were converted to CRLF.
fn digest_with_crlf(stored: &[u8]) -> [u8; 32] {
    let mut converted = Vec::with_capacity(stored.len() + stored.len() / 8);
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', stored).filter(|&end| !stored[..end].ends_with(b"\r")) {
        converted.extend_from_slice(&stored[start..end]);
        converted.push(b'\r');
        start = end;
    }
    converted.extend_from_slice(&stored[start..]);
    blake3::hash(&converted).into()
}

fn digests_for_entries(entries: &[TreeEntry], cached: &BlobDigests) -> BlobDigests {
    let mut digests = BlobDigests::default();
    for entry in entries {
        if let Some(&digest) = cached.get(&entry.object_id) {
            digests.insert(entry.object_id.clone(), digest);
        }
    }
    digests
}
