//! The HTTP transport of the API: connections, timeouts, bodies, headers and per-user limits. The
//! parent module defines what each route does.

mod admission;
mod body;
mod concurrency;
pub mod connection;
mod deadlines;
mod handler;
mod metrics_export;
mod metrics_format;
pub mod metrics_listener;
mod server;
mod slow_threads;

pub use admission::ConnectionLimiter;
pub use body::MAX_BODY_BYTES;
pub use server::ApiServer;
