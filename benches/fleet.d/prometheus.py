"""A real Prometheus server that scrapes the hosts, and answers the manual's query."""

import http.client
import json
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from hosts import Host, free_address, start, wait_until

DOCS = Path(__file__).resolve().parents[2] / "docs"
ALERT_RULES = DOCS / "examples/alerts.yml"


def query_in_manual() -> str:
    match = re.search(r"```promql\n(.*?)```", (DOCS / "fleet.md").read_text(), re.DOTALL)
    if match is None or " ".join(match[1].split()) not in " ".join(ALERT_RULES.read_text().split()):
        raise ValueError("the manual and the alert rules must have the same query")
    return match[1]


class Prometheus:
    def __init__(self, directory: Path, hosts: list[Host]) -> None:
        targets = {"targets": [host.address for host in hosts]}
        config = {
            "global": {"scrape_interval": "1s"},
            "rule_files": [str(ALERT_RULES)],
            "scrape_configs": [{"job_name": "rbacd", "static_configs": [targets]}],
        }
        (directory / "prometheus.yml").write_text(json.dumps(config))
        self._address = free_address()
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=prometheus"]
        command = ["prometheus", *flags, f"--web.listen-address={self._address}"]
        self._process = start(command, directory, "prometheus.log")

    def _query(self, query: str) -> Any:
        connection = http.client.HTTPConnection(self._address, timeout=10)
        try:
            connection.request("GET", f"/api/v1/query?{urlencode({'query': query})}")
            response = connection.getresponse()
            return json.load(response)["data"]["result"] if response.status == 200 else None
        except ConnectionError:
            return None
        finally:
            connection.close()

    def hosts_behind(self, host_count: int, since: float) -> set[str]:
        """Waits until every host has been scraped after the time `since`, and runs the query."""
        scraped = f"timestamp(rbacd_policy_info) > {since}"
        wait_until("a scrape of every host", lambda: len(self._query(scraped) or []) == host_count)
        return {series["metric"]["instance"] for series in self._query(query_in_manual())}

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait()
