//! Loads an edit of role assignments by patching the previous snapshot, which is many times faster than
//! a full build.

use std::sync::{Arc, Weak};

use foldhash::HashSet;

use super::link::{self, Edit, LinkRecord};
use super::lints::UncataloguedPatterns;
use super::parsed_file::{DuplicateAssignment, ParsedFile};
use super::{Loader, PolicySources, guardrails};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::engine::Snapshot;
use crate::policy::{Policy, SourceFile};

/// Each patch leaves a little unused space in the index, which a full build reclaims.
const MAX_PATCHES_IN_A_ROW: usize = 1000;

/// What a full build leaves for the patches that follow it.
pub struct PatchBase {
    /// The policy of that build or, after a patch, of the latest patch.
    latest: Weak<Policy>,
    link_record: LinkRecord,
    uncatalogued: UncataloguedPatterns,
    /// The files whose edits need a full build, by name.
    fixed_files: HashSet<String>,
    patch_count: usize,
}

impl PatchBase {
    /// `link_record` must also have the warnings of [`super::lints::lint_roles_and_conditions`].
    pub fn new(
        policy: &Arc<Policy>,
        files: &[&ParsedFile],
        link_record: LinkRecord,
        uncatalogued: UncataloguedPatterns,
        duplicates: &[DuplicateAssignment],
    ) -> Self {
        // A patch repeats neither these warnings nor the merging of duplicates.
        let mut fixed_files = HashSet::from_iter(link_record.diagnostics.files().map(String::from));
        let locations = duplicates.iter().flat_map(|duplicate| [duplicate.first, duplicate.copy]);
        let with_duplicates = HashSet::from_iter(locations.map(|location| location.file));
        fixed_files.extend(with_duplicates.into_iter().map(|file| policy.strings[file].to_owned()));
        for (file, parsed) in policy.files.iter().zip(files) {
            if !link_record.is_plain_file(parsed) {
                fixed_files.insert(file.name.clone());
            }
        }
        Self {
            latest: Arc::downgrade(policy),
            link_record,
            uncatalogued,
            fixed_files,
            patch_count: 0,
        }
    }
}

impl Loader {
    /// Returns the snapshot and the warnings that [`Self::build`] would give. Returns `None` if the
    /// policy has an error, if `old` is not this loader's latest valid result, or if the edit is not
    /// one that can be patched. `sources` must come from the latest [`Self::read`].
    pub fn patch(
        &mut self,
        old: &Snapshot,
        sources: &PolicySources,
    ) -> Option<(Snapshot, Vec<Diagnostic>)> {
        let (snapshot, warnings) = self.try_patch(old, sources)?;
        let base = self.patch_base.as_mut()?;
        base.latest = Arc::downgrade(&snapshot.policy);
        base.patch_count += 1;
        Some((snapshot, warnings))
    }

    /// Works like [`Self::patch`], but the next patch is again one of `old`.
    pub(super) fn try_patch(
        &mut self,
        old: &Snapshot,
        sources: &PolicySources,
    ) -> Option<(Snapshot, Vec<Diagnostic>)> {
        let (policy, mut diagnostics) = self.link_edit(&old.policy, sources)?;
        if diagnostics.has_errors() || self.interner.overflowed() {
            return None;
        }
        let policy = Arc::new(policy);
        let (mut snapshot, activated) = guardrails::compile(&policy, || old.patched(&policy));
        self.test(
            &mut snapshot,
            activated,
            &self.patch_base.as_ref()?.uncatalogued,
            &mut diagnostics,
        );
        if diagnostics.has_errors() {
            return None;
        }
        Some((snapshot, diagnostics.report()))
    }

    fn link_edit(
        &mut self,
        old: &Arc<Policy>,
        sources: &PolicySources,
    ) -> Option<(Policy, Diagnostics)> {
        let now = self.now();
        let base = self.patch_base.as_ref()?;
        if base.latest.as_ptr() != Arc::as_ptr(old)
            || base.patch_count >= MAX_PATCHES_IN_A_ROW
            || !sources.is_complete()
        {
            return None;
        }
        let record = &base.link_record;
        let mut edit =
            Edit { old, record, file_names: HashSet::default(), documents: Vec::new(), now };
        for name in edited_files(&old.files, &sources.files) {
            let parsed = self.cache.get(name);
            if base.fixed_files.contains(name)
                || parsed.is_some_and(|parsed| !record.is_plain_file(parsed))
            {
                return None;
            }
            edit.file_names.insert(self.interner.intern(name));
            edit.documents.extend(parsed.into_iter().flat_map(|parsed| &parsed.assignments));
        }

        let files = self.bundled.followed_by(&self.cache.get_all(&sources.files));
        let mut diagnostics = sources.initial_report(&files).diagnostics;
        if diagnostics.has_errors() {
            return None;
        }
        let (mut policy, principal_warnings) =
            link::link_edit(&edit, &files, &self.bundled, &mut self.interner)?;
        policy.revision.clone_from(&sources.revision);
        policy.files.clone_from(&sources.files);
        diagnostics.add_all(&record.diagnostics);
        diagnostics.add_all(&principal_warnings);
        Some((policy, diagnostics))
    }
}

/// Returns the names of the files that were added, changed or removed. Both lists are sorted by name.
fn edited_files<'f>(old: &'f [SourceFile], new: &'f [SourceFile]) -> Vec<&'f str> {
    let digest_in = |files: &[SourceFile], name: &String| {
        let position = files.binary_search_by_key(&name, |file| &file.name).ok()?;
        Some(files[position].digest)
    };
    let removed = old.iter().filter(|file| digest_in(new, &file.name).is_none());
    let written = new.iter().filter(|file| digest_in(old, &file.name) != Some(file.digest));
    removed.chain(written).map(|file| &*file.name).collect()
}
