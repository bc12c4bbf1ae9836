//! Saves and loads the last good policy, using the embedded database sled.
//!
//! Each generation is a separate database, which is written once and then published by an atomic
//! rename. A single database is not reused, because sled never frees the space of an overwritten
//! value, and silently opens a damaged database at an earlier state.
//!
//! Until it is published, a database is a *draft*. A generation's compiled form, the *trie*, is
//! saved separately by [`super::trie`].
//!
//! If a policy is a patch of the last whole one, only the patch is written, as a file in that one's
//! directory. Renaming the directory to the new generation publishes it. The database's header then
//! names an earlier generation, so no release serves it without the patch.

use std::io::ErrorKind::{InvalidData, NotFound, UnexpectedEof};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use tracing::warn;

use super::database::{Database, DatabaseEntry, DatabaseWorker, DraftDatabase, remove_or_warn};
use super::format1::header::{GenerationHeader, GenerationInfo};
use super::patch_file::{PatchFile, StoredBase};
use super::{codec, durable, format, trie};
use crate::engine::{Snapshot, SnapshotIndex};
use crate::load::with_bundled_operations;
use crate::parallel::run_in_parallel;
use crate::policy::Policy;

/// Holds the next generation while it is being written.
const DRAFT_DIRECTORY: &str = "draft";
/// Holds the previous generation until it is removed.
const OUTDATED_DIRECTORY: &str = "outdated";
/// Holds the last generation that could not be decoded.
const DAMAGED_DIRECTORY: &str = "damaged";
/// Holds the temporary copy through which the policy is read. See [`super::working_copy`].
const POLICY_COPY_DIRECTORY: &str = "reading";
/// Holds the temporary copy through which the trie is read.
const TRIE_COPY_DIRECTORY: &str = "reading-trie";

/// A generation that was loaded from the state directory.
pub struct StoredSnapshot {
    pub generation_info: GenerationInfo,
    pub policy: Arc<Policy>,
    /// Whether the running binary is the one that saved the policy. See [`trie::build_id`].
    pub is_from_this_build: bool,
    /// The compiled trie. `None` if no usable trie is stored, so the policy must be compiled again.
    pub index: Option<SnapshotIndex>,
    /// The header as it was stored. A stored trie is used only if its header is identical.
    encoded_header: Vec<u8>,
}

/// The `snapshots` directory, which has a subdirectory for each stored generation.
pub struct SnapshotStore {
    directory: PathBuf,
    worker: DatabaseWorker,
    /// A separate worker for tries, so that a hang while saving a trie does not block saving a
    /// policy.
    trie_worker: DatabaseWorker,
    /// A generation that this build saved, and whose trie has not been saved yet.
    generation_without_trie: Option<u64>,
    /// A generation that could not be decoded. It stays in place until a new one is saved, because
    /// the failure may have been a temporary problem of the host, and the next start may succeed.
    damaged_generation: Option<u64>,
    pending_save: Option<PendingSave>,
    /// The whole policy that the newest generation is, or is a patch of, if this run saved it.
    base: Option<StoredBase>,
    /// Whether the newest generation is stored as a patch.
    pub is_patched: bool,
}

/// A policy that is being written, though it may never go live.
struct PendingSave {
    policy: Arc<Policy>,
    draft: DraftDatabase,
}

impl SnapshotStore {
    pub fn new(state_directory: &Path) -> Self {
        Self {
            directory: state_directory.join("snapshots"),
            worker: DatabaseWorker::default(),
            trie_worker: DatabaseWorker::default(),
            generation_without_trie: None,
            damaged_generation: None,
            pending_save: None,
            base: None,
            is_patched: false,
        }
    }

    fn generations(&self) -> Vec<u64> {
        let Ok(entries) = fs::read_dir(&self.directory) else { return Vec::new() };
        entries.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok()).collect()
    }

    /// Returns the newest stored generation, or 0 if none is stored. Generations start at 1.
    pub fn newest_generation(&self) -> u64 {
        self.generations().into_iter().max().unwrap_or(0)
    }

    fn path(&self, generation: u64) -> PathBuf {
        self.directory.join(generation.to_string())
    }

    /// Loads the newest generation. Never falls back on an older generation, which could grant
    /// access that has since been revoked.
    pub fn load(&mut self) -> Result<StoredSnapshot, String> {
        let Some(generation) = self.generations().into_iter().max() else {
            return Err("no policy is stored".into());
        };
        if !self.is_writable_only_by_this_user() {
            return Err(format!(
                "{} must be owned by the daemon's user, and writable only by that user",
                self.directory.display()
            ));
        }
        let error = match self.read(generation) {
            Ok(stored) => return Ok(stored),
            Err(error) => error,
        };
        if !matches!(error.kind(), InvalidData | NotFound | UnexpectedEof) {
            return Err(format!("the stored policy cannot be read: {error}"));
        }
        self.damaged_generation = Some(generation);
        warn!(%error, "the stored policy is damaged");
        Err(format!("the stored policy is damaged: {error}"))
    }

    fn read(&mut self, generation: u64) -> io::Result<StoredSnapshot> {
        let path = self.path(generation);
        let read_policy =
            || self.worker.read(&path, &self.directory.join(POLICY_COPY_DIRECTORY), decode);
        let read_trie = || trie::load(&path, &self.directory.join(TRIE_COPY_DIRECTORY));
        let (stored, trie) = run_in_parallel(read_policy, read_trie);
        let mut stored = stored?;
        let is_patched = stored.generation_info.generation != generation;
        if is_patched {
            stored = apply_patch(stored, &path.join(patch_name(generation)))?;
        }
        if stored.generation_info.generation != generation {
            return Err(io::Error::new(InvalidData, "its header names a different generation"));
        }
        self.is_patched = is_patched;
        if !stored.is_from_this_build {
            stored.policy = Arc::new(with_bundled_operations(Arc::unwrap_or_clone(stored.policy)));
        }
        if let Some(trie) = trie
            && trie.encoded_header == stored.encoded_header
        {
            stored.index = Some(trie.index);
        } else if stored.is_from_this_build {
            self.generation_without_trie = Some(generation);
        }
        Ok(stored)
    }

    fn is_writable_only_by_this_user(&self) -> bool {
        let Ok(metadata) = fs::symlink_metadata(&self.directory) else { return false };
        metadata.uid() == nix::unistd::geteuid().as_raw() && metadata.mode() & 0o022 == 0
    }

    /// Starts writing `policy` as a draft in the background, so that [`Self::save`] finishes
    /// sooner. The daemon never loads a draft, so a restart before `save` is not affected.
    pub fn begin_save(&mut self, policy: &Arc<Policy>) {
        self.discard_draft();
        // If the draft cannot be started, `save` tries again and reports the error.
        if let Ok(draft) = self.start_draft(policy) {
            self.pending_save = Some(PendingSave { policy: Arc::clone(policy), draft });
        }
    }

    pub fn discard_draft(&mut self) {
        if let Some(pending) = self.pending_save.take() {
            self.worker.discard(pending.draft);
        }
    }

    fn start_draft(&mut self, policy: &Arc<Policy>) -> io::Result<DraftDatabase> {
        fs::create_dir_all(&self.directory)?;
        let policy = Arc::clone(policy);
        self.worker.begin_draft(&self.directory.join(DRAFT_DIRECTORY), move || {
            Ok(vec![
                DatabaseEntry { key: "policy", encoded: format::encode(&policy)? },
                // The first release of rbacd treats a database without this key as damaged, so a
                // downgrade needs it. The value can be empty, because that release decodes the
                // value only if it wrote the database itself.
                DatabaseEntry { key: "trie", encoded: Vec::new() },
            ])
        })
    }

    /// Publishes `policy` as a new generation, and removes the other generations.
    pub fn save(
        &mut self,
        policy: &Arc<Policy>,
        generation_info: &GenerationInfo,
    ) -> io::Result<()> {
        let encoded_header =
            codec::encode_json_with_digest(&build_header(policy, generation_info))?;
        let patch =
            self.base.as_ref().and_then(|base| PatchFile::new(base, policy, &encoded_header));
        // If the patch cannot be saved, for example because its base is gone, the whole policy may be.
        if patch.is_some_and(|patch| self.publish_patch(&patch, generation_info.generation).is_ok())
        {
            self.is_patched = true;
            return Ok(());
        }
        self.save_whole(policy, generation_info)
    }

    fn publish_patch(&self, patch: &PatchFile, generation: u64) -> io::Result<()> {
        let previous = self.newest_generation();
        patch.write(&self.path(previous).join(patch_name(generation)))?;
        durable::rename(&self.path(previous), &self.path(generation))?;
        if previous != generation {
            remove_or_warn(&self.path(generation).join(patch_name(previous)));
        }
        Ok(())
    }

    /// Works like [`Self::save`], but never stores a patch. Reuses the draft from [`Self::begin_save`] if
    /// that draft is of the same policy.
    pub fn save_whole(
        &mut self,
        policy: &Arc<Policy>,
        generation_info: &GenerationInfo,
    ) -> io::Result<()> {
        self.base = None;
        let encoded_header =
            codec::encode_json_with_digest(&build_header(policy, generation_info))?;
        let header = DatabaseEntry { key: "header", encoded: encoded_header.clone() };
        let draft = match self.pending_save.take_if(|pending| Arc::ptr_eq(&pending.policy, policy))
        {
            Some(pending) => pending.draft,
            None => {
                self.discard_draft();
                self.start_draft(policy)?
            }
        };
        let path = self.path(generation_info.generation);
        self.worker.publish(draft, header, &path)?;
        self.base = Some(StoredBase { policy: Arc::clone(policy), encoded_header });
        self.is_patched = false;
        self.set_aside_damaged_generation();
        self.set_aside_previous_generation(generation_info.generation);
        self.remove_generations(|generation| generation != generation_info.generation);
        self.generation_without_trie = Some(generation_info.generation);
        Ok(())
    }

    /// Moves the damaged generation, if there is one, to `damaged/` so that it can be investigated.
    fn set_aside_damaged_generation(&mut self) {
        let Some(generation) = self.damaged_generation.take() else { return };
        let damaged = self.directory.join(DAMAGED_DIRECTORY);
        remove_or_warn(&damaged);
        // If the rename fails, `save` goes on to remove the generation instead.
        let _ = fs::rename(self.path(generation), damaged);
    }

    /// Moves the previous generation to `outdated/`, which is faster than removing it.
    /// [`Self::remove_leftovers`] removes it once the new policy is live.
    fn set_aside_previous_generation(&self, current: u64) {
        if let [first, second] = self.generations()[..] {
            let previous = if first == current { second } else { first };
            // If the rename fails, `save` goes on to remove the generation instead.
            let _ = fs::rename(self.path(previous), self.directory.join(OUTDATED_DIRECTORY));
        }
    }

    /// Removes the outdated generation, and any draft or temporary copy that a crash left behind.
    pub fn remove_leftovers(&self) {
        for name in
            [OUTDATED_DIRECTORY, DRAFT_DIRECTORY, POLICY_COPY_DIRECTORY, TRIE_COPY_DIRECTORY]
        {
            remove_or_warn(&self.directory.join(name));
        }
    }

    /// Saves the live policy's trie if its generation has none. A failure is logged and not
    /// retried.
    pub fn save_trie_if_missing(&mut self, snapshot: &Snapshot, generation_info: &GenerationInfo) {
        if self.generation_without_trie.take() != Some(generation_info.generation) {
            return;
        }
        let header = build_header(&snapshot.policy, generation_info);
        let path = self.path(generation_info.generation);
        if let Err(error) = trie::save(&mut self.trie_worker, &path, &header, &snapshot.index) {
            warn!(%error, "cannot save the compiled trie, so the next start will compile it again");
        }
    }

    /// Removes every stored generation, so that a later start cannot serve an outdated policy. This
    /// is best effort, because the disk may be failing.
    pub fn remove_all_generations(&self) {
        self.remove_generations(|_| true);
        // Nothing more can be done if the fsync fails too. The failed save is already reported.
        let _ = durable::sync_directory(&self.directory);
    }

    /// Removes the generations that `should_remove` selects. The oldest goes first, so that a crash
    /// part way through cannot leave an older generation as the newest.
    fn remove_generations(&self, should_remove: impl Fn(u64) -> bool) {
        let mut generations = self.generations();
        generations.sort_unstable();
        for generation in generations {
            if should_remove(generation) {
                remove_or_warn(&self.path(generation));
            }
        }
    }
}

fn build_header(policy: &Policy, generation_info: &GenerationInfo) -> GenerationHeader {
    GenerationHeader::new(
        format::required_for(policy),
        trie::build_id(),
        policy.revision.clone(),
        generation_info,
    )
}

fn patch_name(generation: u64) -> String {
    format!("patch-{generation}")
}

fn decode(database: &Database) -> io::Result<StoredSnapshot> {
    let encoded_header = database.value("header")?.to_vec();
    with_header(encoded_header, |header| format::decode(header.format, &database.value("policy")?))
}

fn apply_patch(base: StoredSnapshot, path: &Path) -> io::Result<StoredSnapshot> {
    let patch = PatchFile::read(path, &base.encoded_header).map_err(|error| {
        io::Error::new(
            error.kind(),
            format!(
                "its header names a different generation, and no patch leads to this one: {error}"
            ),
        )
    })?;
    with_header(patch.encoded_header.clone(), |_| patch.apply_to(Arc::unwrap_or_clone(base.policy)))
}

fn with_header(
    encoded_header: Vec<u8>,
    decode_policy: impl FnOnce(&GenerationHeader) -> io::Result<Policy>,
) -> io::Result<StoredSnapshot> {
    let header: GenerationHeader = codec::verify_and_decode_json(&encoded_header)?;
    let policy = decode_policy(&header)?;
    if policy.revision != header.revision {
        return Err(io::Error::new(
            InvalidData,
            "its header and its policy have different revisions",
        ));
    }
    let is_from_this_build = header.build == trie::build_id();
    let generation_info = header.into_generation_info();
    Ok(StoredSnapshot {
        generation_info,
        policy: Arc::new(policy),
        is_from_this_build,
        index: None,
        encoded_header,
    })
}
