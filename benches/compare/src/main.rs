//! The benchmarks in docs/performance.md, which compare rbacd with other engines and with lower
//! bounds. Run them through `benches/run`.

mod access_review;
mod allocations;
mod awkward;
mod cedar;
mod cost;
mod decisions;
mod edits;
mod importing;
mod integrations;
mod lists;
mod load_generator;
mod loading;
mod opa;
mod page;
mod previous_release;
mod rego;
mod report;
mod reviews;
mod servers;
mod sharing;
mod socket;
mod usage;

use std::cell::LazyCell;
use std::path::Path;

use report::Report;
use workload::{HUGE, LARGE, USUAL, Workload};

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        // The benchmarks run this program again with these commands, to get a new process.
        ["constant-server", socket] => servers::run_constant(socket),
        ["time-compile", directory] => loading::time_compile(directory),
        ["time-serde", directory] => loading::time_serde(directory),
        ["time-log-parsing", log] => usage::time_parsing(log),
        ["cost-of", program, ref rest @ ..] => cost::print_cost_of(program, rest),
        ["write-large", directory] => Workload::new(LARGE).write(Path::new(directory), false),
        ref parts => measure(|part| parts.is_empty() || parts.contains(&part)),
    }
}

fn measure(is_wanted: impl Fn(&str) -> bool) {
    let (mut report, large) = (Report::new(), LazyCell::new(|| Workload::new(LARGE)));
    if is_wanted("decisions") {
        decisions::measure(&Workload::new(USUAL), &large, &mut report);
    }
    if is_wanted("socket") {
        socket::measure(&large, &mut report);
    }
    if is_wanted("opa") {
        opa::measure(&large, &report);
    }
    if is_wanted("previous") {
        previous_release::measure(&large, &report);
    }
    if is_wanted("edits") {
        edits::measure("large workload", &large, 5, &report);
    }
    if is_wanted("huge-edits") {
        edits::measure("huge workload", &Workload::new(HUGE), 3, &report);
    }
    if is_wanted("integrations") {
        integrations::measure(&large, &report);
    }
    if is_wanted("lists") {
        lists::measure(&large, &report);
    }
    if is_wanted("sharing") {
        sharing::measure(&large, &report);
    }
    if is_wanted("loading") {
        loading::measure(&large, &mut report);
    }
    if is_wanted("huge") {
        loading::measure_growth(&large, &Workload::new(HUGE), &mut report);
    }
    if is_wanted("awkward") {
        awkward::measure(&mut report);
    }
    if is_wanted("reviews") {
        reviews::measure(&report);
        reviews::measure_large(&large, &report);
    }
    if is_wanted("access") {
        access_review::measure(&large, &Workload::new(HUGE), &report);
    }
    if is_wanted("usage") {
        usage::measure(&large, &report);
    }
    if is_wanted("page") {
        page::measure(&large, &report);
    }
    if is_wanted("import") {
        importing::measure(&report);
    }
    std::fs::write(servers::path_from_env("CHART"), report.chart()).unwrap();
}
