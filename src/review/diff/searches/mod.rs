//! The four searches of an [`Inquiry`](super::inquiry::Inquiry), a file each.
//!
//! `alone` compares what the asker really has on the two sides. The others are about requests that
//! hold further ids, which are too many to try. They take the rest of the request to be as helpful
//! to a flip as it could be, which can only report too much. A real request is then sought as the
//! row's example, and a row for which none is found is conditional.

mod across_planes;
mod alone;
mod past_denies;
mod through;
