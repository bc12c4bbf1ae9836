//! Operating system facilities: accounts, locks, default paths, logging, threads and memory. All of
//! the crate's `unsafe` code is in [`libc`] and [`Allocator`].

pub mod accounts;
mod allocator;
mod call_with_timeout;
pub mod default_paths;
mod directory_lock;
pub mod libc;
mod line_sink;
mod path_resolution;
pub mod syslog;

pub use allocator::Allocator;
pub use call_with_timeout::{CallWithTimeout, CallsWithTimeout};
pub use directory_lock::{DirectoryLock, LockWaitOptions};
pub use line_sink::LineSink;
pub use path_resolution::entries_leading_to;
