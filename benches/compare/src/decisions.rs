//! Times one in-process decision, starting from strings, in rbacd, Cedar and regorus.

use std::hash::BuildHasher;
use std::hint::black_box;

use cedar_policy::Authorizer;
use foldhash::fast::FixedState;
use rbacd::{Policy, Source};
use workload::{TAGS, Workload, WorkloadRequest};

use crate::allocations;
use crate::cedar::Cedar;
use crate::rego::Rego;
use crate::report::Unit::Seconds;
use crate::report::{Goal, Report, medians, seconds};

/// The number of requests for Cedar with the whole policy set, where each takes a third of a
/// second.
const WHOLE_SET_REQUESTS: usize = 10;

/// The time for one decision in each engine, in seconds.
struct Times {
    ours: f64,
    with_condition: f64,
    /// The time of `fold_and_hash`.
    lower_bound: f64,
    cedar_sliced: f64,
    cedar_whole: f64,
    regorus: f64,
}

/// Returns the mean time that `decide` takes for one item, after an untimed warm-up pass.
pub fn mean_seconds<T>(items: &[T], passes: usize, mut decide: impl FnMut(&T) -> bool) -> f64 {
    let mut run = |passes: usize| {
        for _ in 0..passes {
            for item in items {
                black_box(decide(black_box(item)));
            }
        }
    };
    run(1);
    seconds(|| run(passes)) / (passes * items.len()) as f64
}

pub fn measure(usual: &Workload, large: &Workload, report: &mut Report) {
    let usual = time("usual", usual, report);
    print_rows("usual", &usual, Goal::AtMost(6.0), report);
    let large = time("large", large, report);
    print_rows("large", &large, Goal::AtMost(11.0), report);
    report.ratio(
        "One decision, large workload relative to usual",
        Seconds,
        large.ours,
        usual.ours,
        Goal::None,
    );
    report.bar("Folding and hashing the request", large.lower_bound);
    report.bar("rbacd, in process", large.ours);
    report.bar("regorus, in process", large.regorus);
    report.bar("Cedar, sliced, in process", large.cedar_sliced);
    report.bar("Cedar, whole set, in process", large.cedar_whole);
}

fn print_rows(name: &str, times: &Times, lower_bound_goal: Goal, report: &Report) {
    let ours = times.ours;
    let rows = [
        (
            "One decision, relative to case-folding and hashing",
            ours,
            times.lower_bound,
            lower_bound_goal,
        ),
        (
            "rbacd with a condition on a tag, relative to rbacd",
            times.with_condition,
            ours,
            Goal::AtMost(3.0),
        ),
        ("Cedar, sliced, relative to rbacd", times.cedar_sliced, ours, Goal::AtLeast(30.0)),
        (
            "Cedar, given the whole policy set, relative to rbacd",
            times.cedar_whole,
            ours,
            Goal::None,
        ),
        ("regorus, relative to rbacd", times.regorus, ours, Goal::None),
    ];
    for (row, measured, baseline, goal) in rows {
        report.ratio(&format!("{row} ({name} workload)"), Seconds, measured, baseline, goal);
    }
}

/// Case-folds and hashes the request's three strings. Any decision has to do this, so it gives a
/// lower bound on the time.
fn fold_and_hash(request: &WorkloadRequest, buffer: &mut Vec<u8>) -> bool {
    let mut combined = 0;
    for text in [&request.id, &request.action, &request.scope] {
        buffer.clear();
        buffer.extend_from_slice(text.as_bytes());
        buffer.make_ascii_lowercase();
        combined ^= FixedState::default().hash_one(&*buffer);
    }
    combined % 2 == 0
}

fn time(name: &str, workload: &Workload, report: &Report) -> Times {
    let requests = &workload.requests;
    let plain = Policy::load(workload.write_to_temp_dir(false).path()).unwrap();
    let conditional = Policy::load(workload.write_to_temp_dir(true).path()).unwrap();
    let tag = format!("{TAGS}:Project");
    let ours = |request: &WorkloadRequest| request.decide(&plain);
    let tagged = |request: &WorkloadRequest| {
        let request = request.to_library_request().attribute(Source::Resource, &tag, "Cascade");
        workload::read_whole(&conditional.check(&request).unwrap())
    };
    let cedar = Cedar::new(workload);
    let authorizer = Authorizer::new();
    let prepared: Vec<_> = requests.iter().map(|request| cedar.prepare(request)).collect();
    let whole = cedar.whole();
    let mut rego = Rego::new(workload);
    let inputs: Vec<_> = requests.iter().map(|request| Rego::input(workload, request)).collect();

    // Before an engine is timed, it must give the same decisions as rbacd.
    for (number, request) in requests.iter().enumerate() {
        let expected = ours(request);
        let for_cedar = &prepared[number];
        assert_eq!(tagged(request), expected);
        assert_eq!(for_cedar.is_allowed(&authorizer, &for_cedar.slice), expected);
        assert_eq!(rego.interpret(&inputs[number]), expected);
        assert_eq!(rego.execute(&inputs[number]), expected);
        if number < WHOLE_SET_REQUESTS {
            assert_eq!(for_cedar.is_allowed(&authorizer, &whole), expected);
        }
    }

    let mut allowed = 0;
    let allocations = allocations::during(|| {
        allowed = requests.iter().filter(|request| ours(request)).count();
    });
    let count = requests.len();
    let row = format!("Heap allocations in {count} decisions, {allowed} allowed ({name} workload)");
    report.fact(&row, allocations);

    let mut buffer = Vec::new();
    let [cedar_sliced, interpreted, executed, ours, with_condition, lower_bound] =
        medians(9, || {
            [
                mean_seconds(&prepared, 1, |for_cedar| {
                    for_cedar.is_allowed(&authorizer, &for_cedar.slice)
                }),
                mean_seconds(&inputs, 1, |input| rego.interpret(input)),
                mean_seconds(&inputs, 1, |input| rego.execute(input)),
                mean_seconds(requests, 40, ours),
                mean_seconds(requests, 40, tagged),
                mean_seconds(requests, 40, |request| fold_and_hash(request, &mut buffer)),
            ]
        });
    let cedar_whole = mean_seconds(&prepared[..WHOLE_SET_REQUESTS], 1, |for_cedar| {
        for_cedar.is_allowed(&authorizer, &whole)
    });
    let regorus = interpreted.min(executed);
    Times { ours, with_condition, lower_bound, cedar_sliced, cedar_whole, regorus }
}
