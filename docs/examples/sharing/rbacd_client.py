"""Asks the rbacd daemon on this host. Copy this module into your own application.

It needs httpx, and reads the socket's path from RBACD_SOCKET when it is imported.
Every function raises NoDecision if the daemon gives no answer. Treat that as a refusal.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import httpx

_SOCKET = os.environ.get("RBACD_SOCKET", "/run/rbacd/rbacd.sock")
_daemon = httpx.Client(transport=httpx.HTTPTransport(uds=_SOCKET), timeout=5, trust_env=False)


class NoDecision(Exception):
    """The daemon could not be reached, or answered with an error."""


@dataclass(frozen=True)
class ScopedGroup:
    group: str
    scope: str


@dataclass(frozen=True)
class Subject:
    """A signed-in user, with the groups that the application's database gives that user."""

    user: str
    scoped_groups: Sequence[ScopedGroup]


@dataclass(frozen=True)
class Check:
    action: str
    scope: str
    resource_attributes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class SqlFilter:
    """A clause for SQLAlchemy's text(), and the values of its placeholders."""

    where: str
    params: Mapping[str, str | int | bool]


def check_all(subject: Subject, checks: Sequence[Check]) -> list[bool]:
    """Returns whether each of up to 1,000 checks is allowed, in one call."""
    requests = [_request(subject, check) for check in checks]
    answer = _post("/v1/check/batch", subject, {"requests": requests})
    for result in answer["results"]:
        if "error" in result:
            raise NoDecision(result["error"]["message"])
    return [result["allowed"] is True for result in answer["results"]]


def is_allowed(subject: Subject, check: Check) -> bool:
    return _post("/v1/check", subject, _request(subject, check))["allowed"] is True


def sql_filter(subject: Subject, action: str, scope: str, sql: Mapping[str, object]) -> SqlFilter:
    """Returns a filter for the rows at or below `scope`.

    `sql` has the `dialect`, the `table`, and under `columns` the column of each resource attribute
    that the policy's conditions read.
    """
    request = _request(subject, Check(action, scope))
    answer = _post("/v1/where-can", subject, {**request, "sql": {**sql, "placeholders": "named"}})
    return SqlFilter(answer["sql"]["where"], answer["sql"]["params"])


def _request(subject: Subject, check: Check) -> dict[str, object]:
    attributes = {"request": {"user": subject.user}, "resource": dict(check.resource_attributes)}
    return {
        "principal": subject.user,
        # Without this, a user who signed in as "editors" would get that group's access everywhere.
        "isAccount": True,
        "action": check.action,
        "scope": check.scope,
        "attributes": attributes,
    }


def _post(path: str, subject: Subject, fields: Mapping[str, object]) -> Any:
    entries = [{"group": entry.group, "scope": entry.scope} for entry in subject.scoped_groups]
    body = {**fields, "scopedGroups": entries}
    try:
        try:
            response = _daemon.post(f"http://localhost{path}", json=body)
        except (httpx.NetworkError, httpx.RemoteProtocolError):
            # The daemon closes idle connections. A question changes nothing, so ask once more.
            response = _daemon.post(f"http://localhost{path}", json=body)
    except httpx.HTTPError as error:
        raise NoDecision(f"no answer from {_SOCKET}: {error}") from error
    if response.status_code != httpx.codes.OK:
        raise NoDecision(response.text)
    return response.json()
