//! The daemon's API: its routes, its JSON types, and the authorization of its callers.
//!
//! Each request is parsed into a [`call::ApiCall`] by its entry in [`routes::ROUTES`], checked by
//! [`authorization`], and then executed. A command that runs without a daemon (*offline*) uses
//! the same routes through [`respond_offline`], without the authorization step.
//!
//! [`http`] is the transport. No other module here depends on it, or on hyper or tokio.

mod attempt;
mod audit;
mod authorization;
mod authzen;
mod batch;
mod call;
mod caller;
mod decision_log;
mod elapsed;
mod error;
mod executor;
pub mod forward_auth;
mod freshness;
mod headers;
pub mod http;
mod joined_groups;
mod live;
mod live_commit;
mod metrics;
mod offline;
mod openapi;
mod report;
mod response;
mod routes;
mod service;
mod sync_monitor;
mod where_can;
pub mod wire;

pub use audit::{AuditPage, AuditQuery};
pub use decision_log::DecisionLog;
pub use freshness::FreshnessCheck;
pub use http::MAX_BODY_BYTES;
pub use live::LivePolicy;
pub use metrics::{Metrics, ReloadResult};
pub use offline::respond_offline;
pub use report::{ReportPage, ReportQuery, ReportSummaryQuery};
pub use response::ApiResponse;
pub use service::{ApiService, DroppedReports};
pub use sync_monitor::{SyncMonitor, SyncObservation};
