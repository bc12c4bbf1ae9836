"""Injects the planned faults one at a time, while the clients send checks."""

import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from random import Random

from client import Client
from connection import NO_REPLY, Connection
from daemon import Daemon, Start
from directory import PolicyDirectory
from disk import Disk
from footprint import Footprint
from judge import BOUND_SECONDS, Judge
from logs import Log, Logs
from plan import STRETCHES, Fault, Step

CLIENT_COUNT = 3
# Startup reads the store for only about a millisecond, so it takes several kills to interrupt that.
KILLED_STARTS_IN_A_ROW = 8
# The daemon's exit status when it has no policy to serve. A crash gives a different status.
REFUSAL_STATUS = 2


class Soak:
    def __init__(self, root: Path, binary: Path, duration: float, seed: int) -> None:
        self.judge = Judge()
        self.logs = Logs(root)
        self.footprint = Footprint()
        self.faults: Counter[Fault] = Counter()
        self.under_way: set[Fault] = set()
        self.reloads_acknowledged = 0
        self.slowest_reload = 0.0
        self.starts_refused = 0
        self.seconds = 0.0

        self._duration = duration
        self._random = Random(f"{seed} kills")
        self._disk = Disk(root / "disk", duration)
        self._directory = PolicyDirectory(root / "policies", binary, Random(seed), self.judge)
        socket = root / "rbacd.sock"
        self._daemon = Daemon(binary, socket, self._directory.link, self._disk.state, self.logs)
        self._lasting: dict[Fault, Log | Disk] = {
            Fault.STALL_STDERR: self.logs.stderr,
            Fault.STALL_DECISION_LOG: self.logs.decisions,
            Fault.STALL_NOTIFY: self.logs.notify,
            Fault.STALL_JOURNAL: self.logs.journal,
            Fault.FULL_DISK: self._disk,
        }
        # True from when the disk fills until a reload can save again. The store may have no usable
        # policy during that time.
        self._store_is_in_doubt = False
        self._life_has_used_store = False
        self.clients: list[Client] = []
        for number in range(CLIENT_COUNT):
            self.clients.append(Client(self._daemon, self.judge, Random(f"{seed} {number}")))

    def run(self, steps: list[Step]) -> None:
        """Runs the steps. Stops at the first violation, which later ones would only obscure."""
        began = time.monotonic()
        for client in self.clients:
            client.start()
        try:
            self._start(STRETCHES[0].begins_with_journal)
            self._follow(steps, began)
        finally:
            self.seconds = time.monotonic() - began
            self._stop()
        for growth in self.footprint.growths():
            for violation in growth.violations():
                self.judge.add_violation(violation)

    def _follow(self, steps: list[Step], began: float) -> None:
        for step in steps:
            pause = began + step.at - time.monotonic()
            if self.judge.has_violation.wait(max(pause, 0)):
                return
            if time.monotonic() - began > self._duration:
                return
            pid = self._daemon.running_pid()
            life = self._daemon.serving_life
            if pid is None or life is None:
                self.judge.add_violation(f"the daemon ended with {self._daemon.exit_status()}")
                return
            self._measure(life, pid)
            self._take(step)

    def _measure(self, life: int, pid: int) -> None:
        if Fault.STALL_DECISION_LOG in self.under_way:
            self.footprint.note_backlog(life)
            return
        # The store allocates its memory on first use. A full disk can delay that, and the late
        # growth would then look like a leak.
        if self._life_has_used_store:
            self.footprint.sample(life, pid)

    def _stop(self) -> None:
        for client in self.clients:
            client.stop()
        # Killing the daemon unblocks any client that is waiting because the daemon has hung.
        self._daemon.kill()
        for client in self.clients:
            client.join()

    def _take(self, step: Step) -> None:
        if step.is_end:
            self._lasting[step.fault].end()
            self.under_way.remove(step.fault)
            return
        if self._disk.is_full:
            self._disk.begin()

        self.faults[step.fault] += 1
        match step.fault:
            case Fault.EDIT | Fault.EDIT_AND_PAUSE:
                self._directory.edit()
            case Fault.SWAP:
                self._directory.swap()
            case Fault.INVALID:
                self._directory.swap_to_invalid()
            case Fault.RELOAD:
                self._reload()
            case Fault.KILL:
                self._daemon.kill()
                self._start(step.to_journal)
            case Fault.KILL_DURING_START:
                self._kill_during_starts()
                self._start(step.to_journal)
            case _:
                self._lasting[step.fault].begin()
                self.under_way.add(step.fault)
        if self._disk.is_full:
            self._store_is_in_doubt = True

    def _kill_during_starts(self) -> None:
        """Kills the daemon repeatedly during startup.

        The directory is made invalid first, so the next start fails if a kill damaged the store.
        """
        self._daemon.kill()
        self._directory.swap_to_invalid()
        for _ in range(KILLED_STARTS_IN_A_ROW):
            self._daemon.kill_during_start(self._random.random())

    def _reload(self) -> None:
        began = time.monotonic()
        with closing(Connection(self._daemon.socket)) as connection:
            try:
                reply = connection.post("/v1/reload")
            except NO_REPLY as error:
                what = f"a reload was not acknowledged within {BOUND_SECONDS} s: {error!r}"
                self.judge.add_violation(what)
                return
        self.slowest_reload = max(self.slowest_reload, time.monotonic() - began)
        self.reloads_acknowledged += 1

        on_disk = self._directory.version if self._directory.is_valid else None
        self.judge.weigh_reload(reply.status, reply.body.get("revision", ""), on_disk)
        if self._directory.is_valid and not self._disk.is_full:
            self._store_is_in_doubt = False
            self._life_has_used_store = True

    def _start(self, to_journal: bool) -> None:
        self._life_has_used_store = False
        # With an invalid directory and no usable store, the daemon exits (see docs/security.md).
        if self._store_is_in_doubt and not self._directory.is_valid:
            outcome = self._start_allowing_refusal(to_journal)
        else:
            outcome = self._daemon.start(to_journal)

        if outcome is Start.EXITED:
            status = self._daemon.exit_status()
            self.judge.add_violation(f"a start that had a policy to serve ended with {status}")
        if outcome is Start.HUNG:
            self.judge.add_violation(f"a start did not answer within {BOUND_SECONDS} s")

    def _start_allowing_refusal(self, to_journal: bool) -> Start:
        outcome = self._daemon.start(to_journal)
        if self._daemon.exit_status() != REFUSAL_STATUS:
            return outcome
        self.starts_refused += 1
        self._directory.edit()
        return self._daemon.start(to_journal)
