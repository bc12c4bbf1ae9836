"""The repository, and the hosts that follow it. Each host is a daemon and a sync loop."""

import http.client
import json
import os
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

RBACD = str(Path(os.environ["RBACD"]).resolve())
TIMEOUT_SECONDS = 90
POLL_SECONDS = 0.02


def wait_until(what: str, is_done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not is_done():
        if time.monotonic() > deadline:
            raise TimeoutError(f"timed out waiting for {what}")
        time.sleep(POLL_SECONDS)


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"127.0.0.1:{listener.getsockname()[1]}"


def start(command: list[str], directory: Path, log_name: str) -> subprocess.Popen[bytes]:
    # No other variable is inherited, so that none can point rbacd at this machine's own files.
    environment = {"PATH": os.environ["PATH"]}
    with (directory / log_name).open("ab") as log:
        return subprocess.Popen(command, cwd=directory, env=environment, stdout=log, stderr=log)


class Repository:
    """A repository whose policy makes each of `readers` a Reader."""

    def __init__(self, path: Path, readers: set[str]) -> None:
        self.path = path
        self.readers = readers
        (path / "policies").mkdir(parents=True)
        self._git("init", "--quiet", "--initial-branch=main")
        self.push()

    def _git(self, *arguments: str) -> str:
        identity = ["-c", "user.name=Fleet", "-c", "user.email=fleet@example.com"]
        command = ["git", "-C", str(self.path), *identity, *arguments]
        return subprocess.check_output(command, text=True).strip()

    def push(self, role: str = "Reader") -> str:
        assignments = [
            {"principalId": reader, "roleDefinitionName": role, "scope": "/app"}
            for reader in sorted(self.readers)
        ]
        (self.path / "policies/assignments.json").write_text(json.dumps(assignments))
        self._git("add", ".")
        self._git("commit", "--quiet", "--allow-empty", "--message=Change the policy")
        return self._git("rev-parse", "HEAD")

    def revoke(self, reader: str) -> str:
        self.readers.remove(reader)
        return self.push()


class Host:
    def __init__(self, path: Path, repository: Repository, interval: str) -> None:
        self.path = path
        self.address = ""
        self._repository = repository
        self._interval = interval
        self._daemon: subprocess.Popen[bytes] | None = None
        self._sync_loop: subprocess.Popen[bytes] | None = None
        path.mkdir()
        self.reconnect()

    def start_daemon(self) -> None:
        self.address = free_address()
        flags = ["--policies=current/policies", "--state=state", "--socket=socket"]
        command = [RBACD, "serve", *flags, f"--metrics-listen={self.address}"]
        self._daemon = start(command, self.path, "daemon.log")
        wait_until("a daemon to listen", (self.path / "socket").exists)

    def _sync(self, flag: str) -> subprocess.Popen[bytes]:
        command = [RBACD, "sync", "--repository=origin", "--into=.", flag]
        return start(command, self.path, "sync.log")

    def sync_once(self, flag: str) -> None:
        if self._sync(flag).wait() != 0:
            raise RuntimeError((self.path / "sync.log").read_text())

    def start_sync_loop(self) -> None:
        self._sync_loop = self._sync(f"--every={self._interval}")

    def kill_sync_loop(self) -> None:
        if self._sync_loop is not None:
            self._sync_loop.kill()
            self._sync_loop.wait()

    def cut_off(self) -> None:
        (self.path / "origin").unlink()

    def reconnect(self) -> None:
        (self.path / "origin").symlink_to(self._repository.path)

    def allows(self, principal: str) -> bool:
        connection = http.client.HTTPConnection("localhost")
        with socket.socket(socket.AF_UNIX) as connection.sock:
            connection.sock.settimeout(TIMEOUT_SECONDS)
            connection.sock.connect(str(self.path / "socket"))
            check = {"principal": principal, "action": "app/read", "scope": "/app"}
            connection.request("POST", "/v1/check", json.dumps(check))
            return json.load(connection.getresponse())["allowed"] is True

    def stop(self) -> None:
        for process in [self._sync_loop, self._daemon]:
            if process is not None:
                process.terminate()
                process.wait()
