//! Decides the usual workload's requests, for `benches/instructions` to count under callgrind.

use std::hint::black_box;

use rbacd::Policy;
use workload::{Question, USUAL, Workload};

/// Callgrind counts only what runs within this function.
#[inline(never)]
fn decide_each(policy: &Policy, questions: &[Question]) {
    for question in questions {
        black_box(policy.check(&black_box(question).request()).unwrap().is_allowed());
    }
}

fn main() {
    let workload = Workload::new(USUAL);
    let policy = Policy::load(workload.written(false).path()).unwrap();
    decide_each(&policy, &workload.questions);
    println!("{}", workload.questions.len());
}
