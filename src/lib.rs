//! Azure's access model for any Linux host.
//!
//! Use [`Policy`] to load a directory of roles and assignments and decide requests in your own
//! process, or use [`Client`] to ask a running `rbacd serve`.
//!
//! ```
//! use rbacd::{Policy, Reason, Request};
//!
//! let policy = Policy::load("policies")?;
//! let scope = "/subscriptions/shop/resourceGroups/production";
//!
//! let read = policy.check(&Request::new("ana@example.com", "Microsoft.Web/sites/read", scope))?;
//! assert!(read.is_allowed());
//! assert_eq!(read.role(), Some("Reader"));
//!
//! let write = policy.check(&Request::new("ana@example.com", "Microsoft.Web/sites/write", scope))?;
//! assert_eq!(write.reason(), Reason::NotGranted);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The default features, `cli` and `azure`, build the `rbacd` command with its daemon and its Azure
//! importer. A program that needs only [`Policy`] or [`Client`] can set `default-features = false`,
//! and then compiles much less code.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::unreachable,
    clippy::print_stdout,
    clippy::print_stderr
)]
// Without the `cli` feature, shared modules still contain code that only the command uses.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod analysis;
#[cfg(feature = "cli")]
mod api;
#[cfg(test)]
#[cfg(feature = "cli")]
mod brute_force;
#[cfg(feature = "cli")]
mod cli;
mod client;
mod condition;
#[cfg(feature = "cli")]
mod daemon;
mod diagnostic;
#[cfg(feature = "cli")]
mod edit;
mod embedded;
mod engine;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "cli")]
mod git;
mod host;
#[cfg(feature = "cli")]
mod import;
mod load;
mod parallel;
mod policy;
mod review;
#[cfg(feature = "cli")]
mod store;
mod text;
#[cfg(feature = "cli")]
mod ui;
#[cfg(feature = "cli")]
mod usage;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use client::{Client, ClientError};
pub use condition::Source;
pub use condition::sql::{Dialect, Sql, SqlTable, SqlValue};
pub use embedded::{LoadError, Policy};
pub use engine::{BadRequest, Decision, Reason};
#[doc(hidden)]
pub use host::Allocator as CommandAllocator;
pub use policy::Request;
pub use review::where_can::{AllowedRows, DeniedRows, WhereCan};
