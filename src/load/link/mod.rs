//! Links the [`ParsedFile`]s into one [`Policy`]: resolves references between files, merges
//! duplicate documents, and runs the checks that need more than one document.

mod assignable;
mod assignments;
mod attributes;
mod built_in;
mod denies;
mod eligibilities;
mod hierarchy;
mod incomplete_assignments;
mod members;
mod names;
mod operations;
mod pages;
mod patch;
mod pim;
mod principals;
mod profiles;
mod resources;
mod roles;
mod unknown_roles;

pub use self::patch::{Edit, LinkRecord, link_edit};
use self::principals::PrincipalLookup;

use super::bundled::BundledFiles;
use super::parsed_file::{DocumentSource, LoadReport, ParsedFile};
use crate::diagnostic::{Code, Diagnostic};
use crate::policy::{IndexVec, Interner, Policy, PrincipalId, Shared, SourceLocation, Symbol};
use crate::text::{Timestamp, quoted};

struct Linker<'l> {
    files: &'l [&'l ParsedFile],
    bundled: &'l BundledFiles,
    interner: &'l mut Interner,
    load_report: &'l mut LoadReport,
    /// The policy being built. Its string table lacks the strings that linking interns, such as
    /// generated ids, until [`Self::sync_string_table`] is called.
    policy: Policy,
}

/// Links `files`. The bundled files must come first in the list. The policy is complete only if no
/// error is added to `report`.
pub fn link(
    files: &[&ParsedFile],
    bundled: &BundledFiles,
    interner: &mut Interner,
    report: &mut LoadReport,
    now: Timestamp,
) -> (Policy, LinkRecord) {
    let earlier_diagnostics = std::mem::take(&mut report.diagnostics);
    let policy = Policy {
        // The loader fills in these two fields.
        revision: String::new(),
        files: Vec::new(),
        strings: interner.strings().clone(),
        tests: files.iter().flat_map(|file| file.tests.iter().cloned()).collect(),
        guardrails: files.iter().flat_map(|file| file.guardrails.iter().cloned()).collect(),
        // The steps below fill in the rest, in this order.
        hierarchy: Shared::default(),
        resources: Shared::default(),
        operations: Shared::default(),
        roles: Shared::default(),
        role_aliases: Shared::default(),
        principals: IndexVec::new(),
        memberships: Shared::default(),
        assignments: IndexVec::new(),
        incomplete_assignments: Vec::new(),
        denies: Shared::default(),
        principal_aliases: Vec::new(),
        eligibilities: Shared::default(),
        unknown_role_eligibilities: Shared::default(),
        profiles: Shared::default(),
    };
    let mut linker = Linker { files, bundled, interner, load_report: report, policy };
    linker.link_hierarchy();
    linker.link_resources();
    let catalogue = linker.link_operations();
    let roles = linker.link_roles(&catalogue);
    let mut principals = linker.link_declared_principals();
    let only_denied = linker.add_denied_principals(&mut principals);
    linker.link_assignments(&roles, &mut principals, now);
    linker.link_denies(&catalogue, &mut principals, only_denied);
    linker.check_classic_roles(&roles);
    linker.register_assignment_names(&mut principals);
    linker.link_eligibilities(&roles, &principals);
    linker.link_profiles(&principals);
    linker.find_incomplete_assignments(&principals);
    linker.sync_string_table();

    let diagnostics = std::mem::replace(&mut linker.load_report.diagnostics, earlier_diagnostics);
    linker.load_report.diagnostics.add_all(&diagnostics);
    let upper_case_ids = linker.find_upper_case_ids(|principal| principal.is_declared_or_member());
    linker.check_principals(&principals, &upper_case_ids);
    let record = LinkRecord {
        roles,
        upper_case_ids,
        pim_ids: linker.pim_ids(),
        diagnostics,
        linked_at: now,
    };
    (linker.policy, record)
}

impl<'l> Linker<'l> {
    /// Runs the checks whose warnings any added or removed assignment can change. For
    /// `upper_case_ids`, see [`LinkRecord`].
    fn check_principals(&mut self, principals: &PrincipalLookup, upper_case_ids: &[PrincipalId]) {
        self.check_pages(principals);
        self.check_members_are_listed(principals);
        self.check_misnamed_principals(principals);
        self.check_similar_ids(upper_case_ids);
    }
    /// Iterates over the documents of one kind in every file.
    fn documents<T: 'l, F: Fn(&'l ParsedFile) -> &'l Vec<T>>(
        &self,
        list: F,
    ) -> impl Iterator<Item = &'l T> + use<'l, T, F> {
        self.files.iter().flat_map(move |file| list(file))
    }

    /// Gives the policy the interner's current string table, so that it can look up every string
    /// interned so far. The table is copy-on-write, so interning another string afterwards copies
    /// the whole table.
    fn sync_string_table(&mut self) {
        self.policy.strings = self.interner.strings().clone();
    }

    fn quoted(&self, symbol: Symbol) -> String {
        quoted(&self.interner[symbol])
    }

    fn format_location(&self, location: SourceLocation) -> String {
        location.file_and_line(self.interner.strings())
    }

    fn report(&mut self, location: SourceLocation, diagnostic: Diagnostic) {
        self.load_report.diagnostics.add(location.attach_to(diagnostic, self.interner.strings()));
    }

    fn error(&mut self, location: SourceLocation, code: Code, message: String, help: &str) {
        self.report(location, Diagnostic::error(code, message, help));
    }

    fn warning(&mut self, location: SourceLocation, code: Code, message: String, help: &str) {
        self.report(location, Diagnostic::warning(code, message, help));
    }

    /// Reports something that Azure would refuse in a new document. For its severity, see
    /// [`LoadReport::add_violation`].
    fn report_violation(
        &mut self,
        source: DocumentSource,
        code: Code,
        message: String,
        help: &str,
    ) {
        let error = Diagnostic::error(code, message, help);
        self.load_report
            .add_violation(source.location.attach_to(error, self.interner.strings()), source);
    }

    fn report_conflicting_id(
        &mut self,
        noun: &str,
        id: Symbol,
        first: SourceLocation,
        second: SourceLocation,
    ) {
        let id = self.quoted(id);
        let first_location = self.format_location(first);
        let message =
            format!("{noun} {id} differs from the one with the same id at {first_location}");
        let help = "remove the outdated copy, or give one of them a different id";
        self.error(second, Code::ConflictingId, message, help);
    }
}
