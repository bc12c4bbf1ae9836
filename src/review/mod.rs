//! Questions about a policy as a whole, and about the change from one policy to another.

pub mod access;
pub mod can_apply;
pub mod diff;
pub mod inventory;
pub mod lint;
pub mod views;
pub mod where_can;
