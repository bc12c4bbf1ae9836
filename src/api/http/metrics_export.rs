//! Renders the response of `/metrics` as OpenMetrics text.

use std::fmt;
use std::sync::atomic::AtomicU64;

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Registry, Unit};

use crate::api::elapsed::time_since;
use crate::api::freshness::FreshnessReport;
use crate::api::live::LivePolicy;
use crate::api::metrics::{LabelledFamily, Metrics, with_label};
use crate::api::service::{ApiService, DroppedReports};
use crate::api::sync_monitor::SyncObservation;
use crate::policy::PolicyCounts;

pub fn render(service: &ApiService, open_connections: usize) -> Result<String, fmt::Error> {
    let live = service.live.load();
    let mut registry = Registry::with_prefix("rbacd");
    register_recorded_metrics(&mut registry, &service.metrics);

    let dropped: Counter = Counter::default();
    if let Some(log) = &service.decision_log {
        dropped.inc_by(log.sink.dropped_count());
    }
    let help = "Lines dropped from the decision log";
    registry.register("decision_log_dropped", help, dropped);

    let reports = LabelledFamily::<Counter>::default();
    for DroppedReports { kind, count } in (service.dropped_reports)() {
        with_label(&reports, "kind", kind).inc_by(count);
    }
    let help = "Dropped log lines and systemd notifications, and abandoned audit lookups, by kind";
    registry.register("reports_dropped", help, reports);

    let freshness = service.freshness_check.check(&live);
    register_status(&mut registry, &live, &freshness);
    if let Some(sync) = &freshness.sync {
        register_sync(&mut registry, sync);
    }
    registry.register("connections", "Open connections", gauge(open_connections as u64));
    let help = "Documents in the live policy, by kind";
    registry.register("policy_documents", help, document_gauges(&live.status.counts));

    let mut text = String::new();
    encode(&mut text, &registry)?;
    Ok(text)
}

fn register_recorded_metrics(registry: &mut Registry, metrics: &Metrics) {
    registry.register("decisions", "Decisions, by reason", metrics.decisions.clone());
    let help = "Times that an audit-only deny assignment would have applied to a decision";
    registry.register("audit_denies", help, metrics.audit_denies.clone());
    registry.register_with_unit(
        "check_duration",
        "Time from receiving a complete request to having its response, for checks, batches and evaluations",
        Unit::Seconds,
        metrics.check_duration.clone(),
    );
    registry.register(
        "errors",
        "Requests that got an error, by HTTP status",
        metrics.errors.clone(),
    );
    registry.register(
        "reloads",
        "Reloads that were requested or found a change, by result",
        metrics.reloads.clone(),
    );
    registry.register_with_unit(
        "reload_duration",
        "Time that reloads took",
        Unit::Seconds,
        metrics.reload_duration.clone(),
    );
    registry.register(
        "refused_connections",
        "Connections refused because of a connection limit",
        metrics.refused_connections.clone(),
    );
}

fn register_status(registry: &mut Registry, live: &LivePolicy, freshness: &FreshnessReport) {
    let stale = u64::from(live.status.stale);
    registry.register("stale", "1 while the directory is rejected", gauge(stale));

    let seconds = live.time_since_rejection().unwrap_or_default().as_secs();
    registry.register("stale_seconds", "How long the directory has been rejected", gauge(seconds));

    let waiting = u64::from(freshness.status.waiting);
    registry.register("waiting", "1 while a change is neither live nor rejected", gauge(waiting));

    let seconds = freshness.differs_since.map(time_since).unwrap_or_default().as_secs();
    registry.register(
        "waiting_seconds",
        "How long a change has been neither live nor rejected",
        gauge(seconds),
    );

    let info = Family::<[(&str, String); 2], Gauge>::default();
    let commit = freshness.status.commit.clone().unwrap_or_default();
    info.get_or_create(&[("commit", commit), ("revision", live.status.revision.clone())]).set(1);
    registry.register("policy_info", "The live policy's git commit and revision", info);
    let generation = live.status.generation;
    registry.register("generation", "The live policy's generation", gauge(generation));

    let problems = freshness.status.problems.len() as u64;
    registry.register("problems", "Problems that `rbacd status` lists", gauge(problems));
}

fn register_sync(registry: &mut Registry, sync: &SyncObservation) {
    let help =
        "Time since the last successful sync, or since the daemon started if it knows of none";
    registry.register("sync_age_seconds", help, gauge(sync.age().as_secs()));
    let tips = LabelledFamily::<Gauge<f64, AtomicU64>>::default();
    if let Some(tip) = &sync.record.tip {
        with_label(&tips, "commit", &tip.commit).set(tip.seen_at.0.as_unix_seconds());
    }
    let help = "When a sync last saw this commit as the latest on its branch";
    registry.register("sync_tip_seen_timestamp_seconds", help, tips);
}

fn gauge(value: u64) -> Gauge {
    let gauge: Gauge = Gauge::default();
    gauge.set(value.cast_signed());
    gauge
}

fn document_gauges(counts: &PolicyCounts) -> LabelledFamily<Gauge> {
    let documents = LabelledFamily::<Gauge>::default();
    with_label(&documents, "kind", "roleDefinition").set(counts.role_definitions as i64);
    with_label(&documents, "kind", "roleAssignment").set(counts.role_assignments as i64);
    with_label(&documents, "kind", "denyAssignment").set(counts.deny_assignments as i64);
    with_label(&documents, "kind", "principal").set(counts.principals as i64);
    documents
}
