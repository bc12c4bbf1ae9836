//! Turns what was read from the directory into a policy that may go live, or a rejection.

use tracing::error;

use crate::diagnostic::Diagnostic;
use crate::engine::Snapshot;
use crate::load::{Loader, Sources};
use crate::store::State;

const MOST_ERRORS_LOGGED: usize = 10;

pub struct Compiled {
    pub snapshot: Snapshot,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Clone, PartialEq)]
pub struct Rejection {
    /// Present if the same files would surely be rejected again.
    pub revision: Option<String>,
    pub diagnostics: Vec<Diagnostic>,
}

pub fn compile(
    loader: &mut Loader,
    sources: Sources,
    state: &mut State,
) -> Result<Compiled, Rejection> {
    let revision = sure_revision(&sources).map(str::to_owned);
    let mut loaded = loader.build_telling(sources, |policy| state.prepare(policy));
    let diagnostics = loaded.findings.report();
    match loaded.take_valid() {
        Some(snapshot) => Ok(Compiled { snapshot, warnings: diagnostics }),
        None => Err(Rejection { revision, diagnostics }),
    }
}

/// A revision stands for the directory only if every file could be read.
pub fn sure_revision(sources: &Sources) -> Option<&str> {
    if sources.are_whole() { Some(&sources.revision) } else { None }
}

impl Rejection {
    /// For a cause that may go away while the files stay the same.
    pub fn for_now(diagnostic: Diagnostic) -> Self {
        Self { revision: None, diagnostics: vec![diagnostic] }
    }

    pub fn log(&self) {
        let errors: Vec<_> =
            self.diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).collect();
        error!(
            errors = errors.len(),
            "the directory is rejected; the last good policy goes on answering"
        );
        for diagnostic in errors.into_iter().take(MOST_ERRORS_LOGGED) {
            error!(code = %diagnostic.code, "{diagnostic}");
        }
    }
}
