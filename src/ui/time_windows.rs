//! Divides time into the windows in which no rule starts or ends, so that a cached result is never
//! shown after an assignment in it has expired.

use crate::policy::Policy;
use crate::text::Timestamp;

/// Every time at which an assignment or an eligibility starts or ends, sorted.
pub struct TimeWindows(Vec<Timestamp>);

/// A time, and the number of the window that it is in.
#[derive(Clone, Copy)]
pub struct Moment {
    pub time: Timestamp,
    pub window: usize,
}

impl TimeWindows {
    pub fn new(policy: &Policy) -> Self {
        let assigned = policy.assignments.iter().map(|assignment| assignment.validity_period());
        let periods =
            assigned.chain(policy.eligibilities.iter().map(|eligibility| eligibility.validity));
        let mut boundaries =
            Vec::from_iter(periods.flat_map(|period| [period.start, period.end]).flatten());
        boundaries.sort_unstable();
        Self(boundaries)
    }

    pub fn locate(&self, time: Timestamp) -> Moment {
        Moment { time, window: self.0.partition_point(|&boundary| boundary <= time) }
    }
}
