//! Decides the requests of the "usual" workload, so that `benches/instructions` can count the
//! instructions with callgrind.

use std::hint::black_box;

use rbacd::Policy;
use workload::{USUAL, Workload, WorkloadRequest};

/// Decides every request. Callgrind counts only the instructions that run inside this function.
#[inline(never)]
fn decide_each(policy: &Policy, requests: &[WorkloadRequest]) {
    for request in requests {
        black_box(black_box(request).decide(policy));
    }
}

fn main() {
    let workload = Workload::new(USUAL);
    let policy = Policy::load(workload.write_to_temp_dir(false).path()).unwrap();
    decide_each(&policy, &workload.requests);
    println!("{}", workload.requests.len());
}
