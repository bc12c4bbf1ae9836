"""Runs 25 daemons that follow one repository, and checks which of them Prometheus calls behind."""

import argparse
import random
import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from hosts import Host, Repository, wait_until
from prometheus import Prometheus

HOST_COUNT = 25
READER_COUNT = 1000
SCRAPES_TO_AGREE = 4


@dataclass
class Fleet:
    repository: Repository
    hosts: list[Host]
    prometheus: Prometheus

    def revoke(self, following: list[Host]) -> tuple[str, float]:
        """Returns who was revoked, and the seconds until all of `following` refused that reader."""
        reader = min(self.repository.readers)
        if not all(host.allows(reader) for host in self.hosts):
            sys.exit(f"{reader} was refused before the revocation")
        self.repository.revoke(reader)
        pushed_at = time.monotonic()
        self.wait_for_refusal(reader, following)
        return reader, time.monotonic() - pushed_at

    def wait_for_refusal(self, reader: str, hosts: list[Host]) -> None:
        allowing = list(hosts)

        def have_all_refused() -> bool:
            allowing[:] = [host for host in allowing if host.allows(reader)]
            return not allowing

        wait_until(f"every host to refuse {reader}", have_all_refused)

    def expect_behind(self, step: str, expected: list[Host]) -> None:
        # A sync may still be writing its record when its host is first scraped.
        for _ in range(SCRAPES_TO_AGREE):
            listed = self.prometheus.hosts_behind(len(self.hosts), since=time.time())
            if listed == {host.address for host in expected}:
                print(f"| {step} | {len(listed)} |", flush=True)
                return
        sys.exit(f"{step}: the query lists {sorted(listed)}, not {len(expected)} other hosts")

    def expect_still_allowing(self, step: str, reader: str, expected: list[Host]) -> None:
        if {host for host in self.hosts if host.allows(reader)} != set(expected):
            sys.exit(f"{step}: the wrong hosts still allow {reader}")
        self.expect_behind(step, expected)


def inject_faults(fleet: Fleet) -> None:
    hosts = fleet.hosts
    cut_off, killed, rolled_back = hosts[:4], hosts[4:7], hosts[7:9]
    print("| Step | Hosts that the query lists |\n|---|---|")
    for host in cut_off:
        host.cut_off()
    for host in killed:
        host.kill_sync_loop()
    fleet.expect_behind("Four hosts are cut off, and three syncs are killed", [])

    reader, _ = fleet.revoke(hosts[7:])
    fleet.expect_still_allowing("A revocation is pushed", reader, cut_off + killed)

    invalid = fleet.repository.push(role="No such role")
    record = hosts[-1].path / "sync.json"
    wait_until("a host to see the invalid commit", lambda: invalid in record.read_text())
    fleet.expect_behind("An invalid commit is pushed", hosts)

    for host in killed:
        host.start_sync_loop()
    older = fleet.repository.push()
    reader, _ = fleet.revoke(hosts[4:])
    fleet.expect_still_allowing("It is fixed, and the syncs are restarted", reader, cut_off)

    for host in rolled_back:
        host.sync_once(f"--to={older}")
    wait_until("the rollback", lambda: all(host.allows(reader) for host in rolled_back))
    fleet.expect_still_allowing("Two hosts are rolled back", reader, cut_off + rolled_back)

    for host in cut_off:
        host.reconnect()
    fleet.wait_for_refusal(reader, cut_off)
    fleet.expect_still_allowing("The four hosts are reconnected", reader, rolled_back)

    fleet.repository.readers.add(reader)
    fleet.repository.push()
    wait_until("the revert", lambda: all(host.allows(reader) for host in hosts))
    reader, _ = fleet.revoke(hosts)
    fleet.expect_still_allowing("A revert is pushed, and then another revocation", reader, [])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval", type=float, default=5, help="seconds between syncs")
    parser.add_argument("--rounds", type=int, default=9, help="revocations to time")
    flags = parser.parse_args()
    with ExitStack() as cleanup:
        directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        readers = {f"reader{number:04}" for number in range(READER_COUNT)}
        repository = Repository(directory / "origin", readers)
        hosts = []
        for number in range(HOST_COUNT):
            host = Host(directory / f"host{number}", repository, f"{flags.interval * 1000:.0f}ms")
            cleanup.callback(host.stop)
            host.sync_once("--json")
            host.start_daemon()
            host.start_sync_loop()
            hosts.append(host)
        prometheus = Prometheus(directory, hosts)
        cleanup.callback(prometheus.stop)
        fleet = Fleet(repository, hosts, prometheus)
        inject_faults(fleet)

        times = []
        phases = random.Random(1)
        for _ in range(flags.rounds):
            # A push can come at any point between two syncs.
            time.sleep(phases.random() * flags.interval)
            times.append(fleet.revoke(hosts)[1])
        print(f"\nFrom a push until every host refuses, with a sync every {flags.interval} s:")
        print(f"median {statistics.median(times):.2f} s, longest {max(times):.2f} s")


if __name__ == "__main__":
    main()
