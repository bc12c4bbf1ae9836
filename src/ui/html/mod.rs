//! The HTML components from which views are built. maud escapes every value that is interpolated
//! into them.

pub mod chain;
pub mod diff;
pub mod elements;
pub mod eligibilities;
pub mod explanation;
pub mod fields;
pub mod icons;
pub mod layout;
pub mod links;
pub mod page;
pub mod paging;
pub mod rules;
pub mod suggestions;
