//! The views of the web UI, one in each module.

pub mod actions;
pub mod changes;
pub mod check;
pub mod edit;
pub mod guardrails;
pub mod history;
pub mod principals;
pub mod review;
pub mod roles;
pub mod scopes;
