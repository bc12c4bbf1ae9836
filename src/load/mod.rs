//! Loads a policy directory, and produces either a snapshot or all the errors in the directory.
//!
//! `listing` finds the files, `read` parses each file on its own, and `link` joins the parsed files
//! into one policy. The policy is then compiled, `lints` looks for likely mistakes in it, and
//! `policy_tests` and `guardrails` run its tests.

mod bundled;
mod cache;
mod caching_loader;
pub mod encoding;
pub mod file_name;
mod guardrails;
mod ignored_files;
pub mod json;
pub mod json_parser;
pub mod lines;
mod link;
mod lints;
pub mod listing;
mod parsed_file;
mod patch;
mod policy_tests;
mod read;
mod revision;
mod test_failure;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use self::bundled::BundledFiles;
pub use self::bundled::with_bundled_operations;
use self::cache::ParsedFileCache;
pub use self::caching_loader::{CachingLoader, LoadedPolicy};
use self::guardrails::{Activated, GuardrailOutcome};
pub use self::guardrails::{GuardrailResult, MAX_COUNTEREXAMPLES};
use self::listing::DirectoryListing;
pub use self::parsed_file::{DowngradedError, DuplicateAssignment};
use self::parsed_file::{LoadReport, ParsedFile};
use self::patch::PatchBase;
pub use self::revision::revision_of_listing;
pub use self::test_failure::{GuardrailViolations, TestFailure};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::engine::Snapshot;
use crate::policy::{Interner, Policy, PolicyCounts, SourceFile, SourceLocation};
use crate::text::Timestamp;

/// The coarsest timestamp resolution that a file system may have. Two writes within this interval
/// can leave a file with the same timestamp.
pub const TIMESTAMP_GRANULARITY: Duration = Duration::from_secs(2);

/// The interner is rebuilt when it has grown by half, plus this many bytes. Without the extra
/// bytes, a small policy's interner would be rebuilt after every few edits.
const INTERNER_SLACK_BYTES: usize = 256 << 10;

/// *Drafts*: the proposed contents of files, by file name. They let `grant` and `revoke` validate
/// an edit before writing it.
pub type DraftFiles = BTreeMap<String, Vec<u8>>;

/// Loads policy directories. Parsed files are cached, so a reload parses only the changed files.
pub struct Loader {
    interner: Interner,
    bundled: BundledFiles,
    cache: ParsedFileCache,
    /// The interner's size after the first load. An interner never frees a string, so it is
    /// replaced once it has grown well beyond this size.
    initial_interner_bytes: Option<usize>,
    /// `None` until a build has been valid.
    patch_base: Option<PatchBase>,
    /// The time by which a rule counts as lapsed, or `None` for the time of each load.
    pub now: Option<Timestamp>,
}

/// The files of a policy after they have been read and parsed, but before they are linked.
pub struct PolicySources {
    pub revision: String,
    files: Vec<SourceFile>,
    diagnostics: Diagnostics,
    /// Warnings about ignored files that look like policy. These files do not affect the revision.
    pub ignored_file_warnings: Diagnostics,
}

/// Text in the policy files that is only for people to read, and so is not part of a [`Policy`].
#[derive(Default)]
pub struct Annotations {
    /// The display names of subscriptions and management groups, by case-folded scope.
    pub scope_names: foldhash::HashMap<String, String>,
    /// The `description` of each rule or eligibility that has one, by the location of its document.
    pub rule_descriptions: foldhash::HashMap<SourceLocation, Box<str>>,
}

/// The result of loading a policy directory.
pub struct LoadOutcome {
    /// The compiled policy, or `None` if reading or linking found an error. The snapshot is present
    /// even if a policy test failed, so use [`Self::take_valid`] to get a snapshot that may go
    /// live.
    pub snapshot: Option<Snapshot>,
    pub counts: PolicyCounts,
    pub diagnostics: Diagnostics,
    /// The tests that failed, followed by the guardrails that did.
    pub failed_tests: Vec<TestFailure>,
    pub guardrails: Vec<GuardrailResult>,
    /// Errors that were reported only as warnings, because their documents were exported from
    /// Azure.
    pub downgraded_errors: Vec<DowngradedError>,
    pub duplicates: Vec<DuplicateAssignment>,
}

impl LoadOutcome {
    /// Takes the snapshot. Returns `None` if the load had any error, including a failed test.
    pub fn take_valid(&mut self) -> Option<Snapshot> {
        if self.diagnostics.has_errors() {
            return None;
        }
        self.snapshot.take()
    }
}

impl Default for Loader {
    fn default() -> Self {
        let mut interner = Interner::default();
        let bundled = BundledFiles::parse(&mut interner);
        Self {
            interner,
            bundled,
            cache: ParsedFileCache::default(),
            initial_interner_bytes: None,
            patch_base: None,
            now: None,
        }
    }
}

impl Loader {
    pub fn load(&mut self, directory: &Path) -> LoadOutcome {
        let sources = self.read(&DirectoryListing::scan(directory), &DraftFiles::new());
        self.build(sources)
    }

    /// `policy` must come from the most recent load.
    pub fn annotations(&self, policy: &Policy) -> Annotations {
        let mut annotations = Annotations::default();
        for parsed in self.cache.get_all(&policy.files) {
            annotations.scope_names.extend(parsed.scope_names.iter().cloned());
            annotations.rule_descriptions.extend(parsed.rule_descriptions.iter().cloned());
        }
        annotations
    }

    /// Makes the next read compare every file's contents instead of trusting its timestamps.
    pub fn force_reread_of_all_files(&mut self) {
        self.cache.force_reread_of_all_files();
    }

    /// Reads and parses the listed files. A draft replaces the file with the same name.
    pub fn read(&mut self, listing: &DirectoryListing, drafts: &DraftFiles) -> PolicySources {
        if self.has_outgrown_interner() {
            // Every parsed file holds symbols from the interner, so the cache is discarded too.
            *self = Self::default();
        }
        let mut diagnostics = Diagnostics::default();
        for error in &listing.errors {
            diagnostics.add(error.clone());
        }
        let files = self.cache.refresh(listing, drafts, &mut self.interner, &mut diagnostics);
        let revision = revision::from_files(&files);
        PolicySources {
            revision,
            files,
            diagnostics,
            ignored_file_warnings: ignored_files::warnings(listing),
        }
    }

    /// Checks whether the interner is full, or has grown too much since the first load: see
    /// [`INTERNER_SLACK_BYTES`].
    fn has_outgrown_interner(&self) -> bool {
        if self.interner.overflowed() {
            return true;
        }
        let Some(initial) = self.initial_interner_bytes else { return false };
        self.interner.strings().byte_len() > initial + initial / 2 + INTERNER_SLACK_BYTES
    }

    /// Links, compiles and tests a policy. `sources` must come from the latest [`Self::read`].
    pub fn build(&mut self, sources: PolicySources) -> LoadOutcome {
        self.build_with_callback(sources, |_| {})
    }

    /// Works like [`Self::build`], but calls `on_linked` as soon as the policy has linked without
    /// errors. The policy's tests have not run at that point, and may still fail.
    pub fn build_with_callback(
        &mut self,
        sources: PolicySources,
        on_linked: impl FnOnce(&Arc<Policy>),
    ) -> LoadOutcome {
        let now = self.now();
        let directory_files = self.cache.get_all(&sources.files);
        let files = self.bundled.followed_by(&directory_files);
        let mut report = sources.initial_report(&files);
        let (mut policy, mut link_record) =
            link::link(&files, &self.bundled, &mut self.interner, &mut report, now);
        policy.revision = sources.revision;
        policy.files = sources.files;
        // Linking is the last step that interns strings.
        self.initial_interner_bytes.get_or_insert(self.interner.strings().byte_len());
        if self.interner.overflowed() {
            let message = "the strings in the policy exceed the limit of 2 GiB";
            report.diagnostics.add(Diagnostic::error(Code::Limit, message, "split the policy"));
        }

        let mut outcome = LoadOutcome {
            snapshot: None,
            counts: policy.counts(),
            diagnostics: report.diagnostics,
            failed_tests: Vec::new(),
            guardrails: Vec::new(),
            downgraded_errors: report.downgraded_errors,
            duplicates: report.duplicates,
        };
        if outcome.diagnostics.has_errors() {
            return outcome;
        }
        let policy = Arc::new(policy);
        on_linked(&policy);
        let (mut snapshot, activated) =
            guardrails::compile(&policy, || Snapshot::compile(Arc::clone(&policy)));
        let mut lint_warnings = Diagnostics::default();
        let uncatalogued = lints::lint_roles_and_conditions(&snapshot, &mut lint_warnings);
        outcome.diagnostics.add_all(&lint_warnings);
        link_record.diagnostics.add_all(&lint_warnings);
        let tested = self.test(&mut snapshot, activated, &uncatalogued, &mut outcome.diagnostics);
        if !outcome.diagnostics.has_errors() {
            self.patch_base = Some(PatchBase::new(
                &policy,
                &directory_files,
                link_record,
                uncatalogued,
                &outcome.duplicates,
            ));
        }
        outcome.failed_tests = tested.failures;
        outcome.guardrails = tested.results;
        outcome.snapshot = Some(snapshot);
        outcome
    }

    /// Takes the steps that follow both a full build and a patch. The result's failures are those of the
    /// tests, and then those of the guardrails.
    fn test(
        &self,
        snapshot: &mut Snapshot,
        activated: Option<Activated>,
        uncatalogued: &lints::UncataloguedPatterns,
        diagnostics: &mut Diagnostics,
    ) -> GuardrailOutcome {
        snapshot.note_missing_data(&diagnostics.report());
        lints::lint_assignments(snapshot, uncatalogued, diagnostics);
        let mut failures = policy_tests::run(snapshot, &self.bundled, diagnostics);
        let files = self.cache.get_all(&snapshot.policy.files);
        let proved = guardrails::prove_all(snapshot, activated, &files, diagnostics);
        failures.extend(proved.failures);
        GuardrailOutcome { failures, ..proved }
    }

    fn now(&self) -> Timestamp {
        self.now.unwrap_or_else(|| SystemTime::now().into())
    }
}

impl PolicySources {
    /// Returns the problems that were found before linking.
    fn initial_report(&self, files: &[&ParsedFile]) -> LoadReport {
        let mut report =
            LoadReport { diagnostics: self.diagnostics.clone(), ..LoadReport::default() };
        report.diagnostics.add_all(&self.ignored_file_warnings);
        for file in files {
            report.diagnostics.add_all(&file.load_report.diagnostics);
            report.downgraded_errors.extend_from_slice(&file.load_report.downgraded_errors);
        }
        report
    }
    /// Returns whether every file could be listed and read.
    pub fn is_complete(&self) -> bool {
        !self.diagnostics.has_errors()
    }
}
