//! One decision in process, from strings.

use std::hash::BuildHasher;
use std::hint::black_box;

use cedar_policy::Authorizer;
use foldhash::fast::FixedState;
use rbacd::{Policy, Source};
use workload::{Question, TAGS, Workload};

use crate::allocations;
use crate::cedar::Cedar;
use crate::rego::Rego;
use crate::report::Unit::Seconds;
use crate::report::{Goal, Report, medians, seconds};

/// Cedar takes a third of a second for each request to the whole set.
const ASKED_OF_THE_WHOLE_SET: usize = 10;

/// What one decision costs each contender, in seconds.
struct Times {
    ours: f64,
    with_condition: f64,
    limit: f64,
    cedar_sliced: f64,
    cedar_whole: f64,
    regorus: f64,
}

/// The mean time for one item, after a pass that is not timed.
pub fn mean<T>(items: &[T], passes: usize, mut decide: impl FnMut(&T) -> bool) -> f64 {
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
    show("usual", &usual, Goal::AtMost(6.0), report);
    let large = time("large", large, report);
    show("large", &large, Goal::AtMost(11.0), report);
    report.ratio("Decision, large against usual", Seconds, large.ours, usual.ours, Goal::None);
    report.bar("Folding and hashing the request", large.limit);
    report.bar("rbacd, in process", large.ours);
    report.bar("regorus, in process", large.regorus);
    report.bar("Cedar, sliced, in process", large.cedar_sliced);
    report.bar("Cedar, whole set, in process", large.cedar_whole);
}

fn show(name: &str, times: &Times, against_the_limit: Goal, report: &Report) {
    let ours = times.ours;
    let rows = [
        ("Decision against folding and hashing", ours, times.limit, against_the_limit),
        ("With a tag condition against without", times.with_condition, ours, Goal::AtMost(3.0)),
        ("Cedar, sliced, against a decision", times.cedar_sliced, ours, Goal::AtLeast(30.0)),
        ("Cedar, whole set, against a decision", times.cedar_whole, ours, Goal::None),
        ("regorus against a decision", times.regorus, ours, Goal::None),
    ];
    for (what, measured, against, goal) in rows {
        report.ratio(&format!("{what}, {name}"), Seconds, measured, against, goal);
    }
}

/// The least that any decision from strings must do.
fn fold_and_hash(question: &Question, buffer: &mut Vec<u8>) -> bool {
    let mut all = 0;
    for text in [&question.id, &question.action, &question.scope] {
        buffer.clear();
        buffer.extend_from_slice(text.as_bytes());
        buffer.make_ascii_lowercase();
        all ^= FixedState::default().hash_one(&*buffer);
    }
    all % 2 == 0
}

fn time(name: &str, workload: &Workload, report: &Report) -> Times {
    let questions = &workload.questions;
    let plain = Policy::load(workload.written(false).path()).unwrap();
    let conditional = Policy::load(workload.written(true).path()).unwrap();
    let tag = format!("{TAGS}:Project");
    let ours = |question: &Question| plain.check(&question.request()).unwrap().is_allowed();
    let tagged = |question: &Question| {
        let request = question.request().attribute(Source::Resource, &tag, "Cascade");
        conditional.check(&request).unwrap().is_allowed()
    };
    let cedar = Cedar::new(workload);
    let authorizer = Authorizer::new();
    let prepared: Vec<_> = questions.iter().map(|question| cedar.prepare(question)).collect();
    let whole = cedar.whole();
    let mut rego = Rego::new(workload);
    let inputs: Vec<_> = questions.iter().map(|question| Rego::input(workload, question)).collect();

    // Nobody is timed before they give our answers.
    for (number, question) in questions.iter().enumerate() {
        let expected = ours(question);
        let for_cedar = &prepared[number];
        assert_eq!(tagged(question), expected);
        assert_eq!(for_cedar.is_allowed(&authorizer, &for_cedar.slice), expected);
        assert_eq!(rego.interpret(&inputs[number]), expected);
        assert_eq!(rego.execute(&inputs[number]), expected);
        if number < ASKED_OF_THE_WHOLE_SET {
            assert_eq!(for_cedar.is_allowed(&authorizer, &whole), expected);
        }
    }

    let mut allowed = 0;
    let allocations = allocations::during(|| {
        allowed = questions.iter().filter(|question| ours(question)).count();
    });
    let what =
        format!("Heap allocations in {} decisions ({allowed} allowed), {name}", questions.len());
    report.fact(&what, allocations);

    let mut buffer = Vec::new();
    let [cedar_sliced, interpreted, executed, ours, with_condition, limit] = medians(9, || {
        [
            mean(&prepared, 1, |one| one.is_allowed(&authorizer, &one.slice)),
            mean(&inputs, 1, |input| rego.interpret(input)),
            mean(&inputs, 1, |input| rego.execute(input)),
            mean(questions, 40, ours),
            mean(questions, 40, tagged),
            mean(questions, 40, |question| fold_and_hash(question, &mut buffer)),
        ]
    });
    let cedar_whole =
        mean(&prepared[..ASKED_OF_THE_WHOLE_SET], 1, |one| one.is_allowed(&authorizer, &whole));
    let regorus = interpreted.min(executed);
    Times { ours, with_condition, limit, cedar_sliced, cedar_whole, regorus }
}
