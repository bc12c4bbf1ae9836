"""Schedules the faults. The same seed, duration and set of faults always give the same plan."""

from dataclasses import dataclass
from enum import StrEnum
from random import Random


class Fault(StrEnum):
    EDIT = "edit"
    EDIT_AND_PAUSE = "edit-and-pause"
    SWAP = "swap"
    INVALID = "invalid"
    RELOAD = "reload"
    KILL = "kill"
    KILL_DURING_START = "kill-during-start"
    STALL_STDERR = "stall-stderr"
    STALL_DECISION_LOG = "stall-decision-log"
    STALL_NOTIFY = "stall-notify"
    STALL_JOURNAL = "stall-journal"
    FULL_DISK = "full-disk"


# Faults that last for some seconds, so that other faults overlap with them.
LASTING = (
    Fault.STALL_STDERR,
    Fault.STALL_DECISION_LOG,
    Fault.STALL_NOTIFY,
    Fault.STALL_JOURNAL,
    Fault.FULL_DISK,
)
KILLS = (Fault.KILL, Fault.KILL_DURING_START)
WEIGHTS = {
    Fault.EDIT: 8,
    Fault.EDIT_AND_PAUSE: 0.3,
    Fault.SWAP: 8,
    Fault.INVALID: 3,
    Fault.RELOAD: 12,
    Fault.KILL: 8,
    Fault.KILL_DURING_START: 4,
    Fault.STALL_STDERR: 2,
    Fault.STALL_DECISION_LOG: 1,
    Fault.STALL_NOTIFY: 1,
    Fault.STALL_JOURNAL: 2,
    Fault.FULL_DISK: 1,
}
# Pauses between faults can be shorter or longer than the daemon's debounce period of 100 ms, so
# some faults interrupt that period. These three values are in seconds.
LONGEST_PAUSE = 0.25
SHORTEST_LASTING = 1.0
LONGEST_LASTING = 6.0
# The daemon rebases five seconds after a patch, so the next fault comes before, during or after that.
PAUSE_FOR_REBASE = 5.0


@dataclass(frozen=True)
class Stretch:
    """A phase of the run. `start` and `end` are fractions of the run's duration."""

    start: float
    end: float
    begins_with_journal: bool
    without: tuple[Fault, ...] = ()


# A leak shows only in a long-running process, so two phases have no kills: one logs to standard
# error and one to the journal. The first also never stalls the decision log, because the memory for
# the queued lines would hide a small leak.
STRETCHES = (
    Stretch(0.0, 0.15, begins_with_journal=True),
    Stretch(0.15, 0.5, begins_with_journal=False, without=(*KILLS, Fault.STALL_DECISION_LOG)),
    Stretch(0.5, 0.65, begins_with_journal=False),
    Stretch(0.65, 1.0, begins_with_journal=True, without=KILLS),
)


@dataclass(frozen=True)
class Step:
    at: float
    fault: Fault
    # Whether this ends a lasting fault, instead of beginning it.
    is_end: bool = False
    # Whether the daemon that starts after a kill logs to the journal, instead of standard error.
    to_journal: bool = False


class Planner:
    def __init__(self, random: Random, faults: set[Fault], duration: float) -> None:
        self._duration = duration
        self._random = random
        self._faults = faults
        self._steps: list[Step] = []
        self._ends: dict[Fault, float] = {}
        self._to_journal = STRETCHES[0].begins_with_journal

    def plan(self) -> list[Step]:
        for stretch in STRETCHES:
            at = stretch.start * self._duration
            if at > 0 and Fault.KILL in self._faults:
                self._add_kill(at, stretch.begins_with_journal)
            while at < stretch.end * self._duration:
                if self._add_any(at, stretch) is Fault.EDIT_AND_PAUSE:
                    at += PAUSE_FOR_REBASE
                at += self._random.uniform(0, LONGEST_PAUSE)
        return sorted(self._steps, key=lambda step: step.at)

    def _add_any(self, at: float, stretch: Stretch) -> Fault | None:
        possible = [fault for fault in Fault if self._is_possible(fault, at, stretch)]
        if not possible:
            return None
        weights = [WEIGHTS[fault] for fault in possible]
        [fault] = self._random.choices(possible, weights)
        if fault is Fault.KILL:
            self._add_kill(at, to_journal=self._random.random() < 0.5)
            return fault
        self._steps.append(Step(at, fault, to_journal=self._to_journal))
        if fault in LASTING:
            end = at + self._random.uniform(SHORTEST_LASTING, LONGEST_LASTING)
            # End the fault within this phase, because the next phase may exclude it.
            end = min(end, stretch.end * self._duration)
            self._ends[fault] = end
            self._steps.append(Step(end, fault, is_end=True))
        return fault

    def _add_kill(self, at: float, to_journal: bool) -> None:
        self._to_journal = to_journal
        self._steps.append(Step(at, Fault.KILL, to_journal=to_journal))

    def _is_possible(self, fault: Fault, at: float, stretch: Stretch) -> bool:
        if fault not in self._faults or fault in stretch.without:
            return False
        if at < self._ends.get(fault, 0):
            return False
        # A daemon logs to the journal or to standard error. Stalling the unused one tests nothing.
        if fault is Fault.STALL_JOURNAL:
            return self._to_journal
        if fault is Fault.STALL_STDERR:
            return not self._to_journal
        return True
