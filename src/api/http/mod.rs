//! Carries requests between a socket and the routes: connections, bodies, headers, and each
//! user's share of the daemon. What a route means is not here.

mod admission;
mod body;
pub mod connection;
mod deadlines;
mod exposition;
mod handler;
mod lanes;
mod metrics_format;
mod repoll;
mod server;

pub use admission::Admission;
pub use body::LARGEST_BODY;
pub use server::Server;
