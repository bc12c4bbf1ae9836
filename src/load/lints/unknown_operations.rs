//! Warns about patterns that match no operation. A misspelt pattern in `notActions` or in a deny
//! assignment would silently restrict nothing.

use foldhash::HashMap;

use super::catalogue::CatalogueSearch;
use super::custom_blocks::{self, CustomBlock};
use crate::diagnostic::{Code, Diagnostic, Diagnostics};
use crate::policy::{Plane, Policy, Symbol};
use crate::text::quoted;

pub fn check(policy: &Policy, catalogue: &CatalogueSearch<'_>, diagnostics: &mut Diagnostics) {
    let strings = &*policy.strings;
    // Cache the result for each pattern, because many roles use the same patterns.
    let mut help_cache: HashMap<(Symbol, Plane), Option<String>> = HashMap::default();
    // Most patterns are exact operations, which need no search.
    for operation in &policy.operations {
        help_cache.extend(Plane::BOTH.map(|plane| ((operation.name.folded, plane), None)));
    }
    for CustomBlock { block, location } in custom_blocks::collect(policy) {
        for plane in Plane::BOTH {
            for pattern in block.patterns(plane).iter() {
                let entry = help_cache.entry((pattern.folded, plane));
                let help = entry.or_insert_with(|| {
                    help_if_unmatched(&strings[pattern.folded], plane, catalogue)
                });
                let Some(help) = help else { continue };
                let message = format!(
                    "{} matches no operation in the catalogue",
                    quoted(&strings[pattern.original])
                );
                let warning = Diagnostic::warning(Code::UnknownOperation, message, &*help);
                diagnostics.add(location.attach_to(warning, strings));
            }
        }
    }
}

/// Returns the help text for a pattern that matches no operation. Returns `None` if no warning is
/// needed: the pattern matches, or the catalogue may lack operations of its provider and the
/// provider's name does not look misspelt.
fn help_if_unmatched(
    pattern: &str,
    plane: Plane,
    catalogue: &CatalogueSearch<'_>,
) -> Option<String> {
    let nearest = if !catalogue.is_authoritative_for(pattern, plane) {
        catalogue.nearest_operation(&catalogue.with_corrected_provider(pattern)?)
    } else if catalogue.may_match(pattern) {
        return None;
    } else {
        catalogue.nearest_operation(pattern)
    };
    let otherwise = "if it is correct, add it to the operation catalogue";
    Some(match nearest {
        Some(name) => format!("did you mean {}? Or, {otherwise}", quoted(name)),
        None => format!("check its spelling; {otherwise}"),
    })
}
