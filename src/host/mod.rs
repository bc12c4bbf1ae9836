//! What only the operating system can say or do. All of the crate's `unsafe` is in [`libc`].

pub mod accounts;
mod errand;
pub mod libc;
mod line_sink;
pub mod places;
mod side_by_side;

pub use errand::{Errand, Errands};
pub use line_sink::LineSink;
pub use side_by_side::side_by_side;
