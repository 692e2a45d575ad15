"""A stirca server with its private PostgreSQL, and the ways of talking to both."""

import json
import shutil
import time
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any
from urllib.parse import quote

from . import machine
from .client import Client, Request
from .report import Invalid, require

# The run has a network of its own, so every port is free.
_PORTS = count(10_000)


def new_port() -> int:
    return next(_PORTS)


@dataclass(frozen=True)
class Certificate:
    holder: str
    serial: str
    x5u: str
    tn_list_url: str
    chain: str
    ranges: int
    first_number: int


class Server:
    """It has the default configuration, and a plain listener for peers that have no TLS."""

    client: Client
    token: str
    _process: machine.Process

    def __init__(self, binary: Path, folder: Path) -> None:
        self._binary, self._ports = binary, (new_port(), new_port())
        self.url = f"https://localhost:{self._ports[0]}"
        self.plain_url = f"http://localhost:{self._ports[1]}"
        self.folder = folder / f"stirca-{self._ports[0]}"
        self.root = self.folder / "root.pem"
        self.tls_ca = self.folder / "tls-ca.pem"

    @contextmanager
    def running(self, core: str = machine.SERVER_CORE) -> Iterator["Server"]:
        try:
            self._start((), core)
            yield self
        finally:
            machine.stop(self._process)
            shutil.rmtree(self.folder, ignore_errors=True)

    def restart(self, *flags: str) -> float:
        """Gives the seconds from its start until it was ready."""
        machine.stop(self._process)
        return self._start(flags, machine.SERVER_CORE)

    def api(self, path: str, document: object = None) -> Any:
        request = Request.of_json(f"{self.url}/api/v1{path}", document, self.token)
        return self.client.send(request).json()

    def listed(self, path: str) -> Iterator[Any]:
        page = self.api(f"{path}?limit=1000")
        yield from page["items"]
        while page["next"]:
            page = self.api(f"{path}?limit=1000&after={quote(page['next'])}")
            yield from page["items"]

    def issue(self, holder: str, csr: str, list_mode: str = "auto") -> Certificate:
        request = {"holder": holder, "csr": csr, "list": list_mode}
        issued = self.api("/certificates", request)
        return Certificate(
            holder=holder,
            serial=issued["serial"],
            x5u=issued["x5u"],
            tn_list_url=issued["tn_list_url"],
            chain=issued["chain"],
            ranges=issued["scope"]["ranges"],
            first_number=int(issued["scope"]["sample"][0].split("..")[0]),
        )

    def import_file(self, file: Path) -> Any:
        command = (self._binary, "--json", "--data-dir", self.folder)
        return json.loads(machine.output(*command, "numbers", "import", file))

    def sql(self, script: str, **variables: int) -> str:
        return machine.output(
            *("psql", "--no-psqlrc", "--quiet", "--no-align", "--tuples-only"),
            *("--host", self.folder / "postgres", "--username=stirca", "postgres"),
            "--set=ON_ERROR_STOP=1",
            *(f"--set={name}={value}" for name, value in variables.items()),
            stdin=script,
        ).strip()

    def memory(self) -> int:
        return machine.proc_bytes(f"{self._process.pid}/status", "VmRSS")

    def peak_memory(self) -> int:
        return machine.proc_bytes(f"{self._process.pid}/status", "VmHWM")

    def database_memory(self) -> int:
        """That of PostgreSQL's processes, with what they share counted once."""
        total = 0
        for pid in self.sql("SELECT pid FROM pg_stat_activity").split():
            # The query's own process has gone by now.
            with suppress(OSError, IndexError):
                total += machine.proc_bytes(f"{pid}/smaps_rollup", "Pss")
        return total

    def _start(self, flags: tuple[str, ...], core: str) -> float:
        began, log = time.monotonic(), self.folder.with_suffix(".log")
        self._process = machine.start(
            *(self._binary, "serve", "--data-dir", self.folder),
            *flags,
            f"--listen=127.0.0.1:{self._ports[0]}",
            f"--http-listen=127.0.0.1:{self._ports[1]}",
            log=log,
            core=core,
        )
        probe = Client()
        while not self._is_ready(probe):
            if self._process.poll() is not None:
                raise Invalid(f"stirca did not start: {log.read_text()[-1000:]}")
            require(time.monotonic() - began < 900, "stirca never became ready")
            time.sleep(0.02)
        ready = time.monotonic() - began
        self.client = Client(self.tls_ca)
        self.token = tomllib.loads((self.folder / "client.toml").read_text())["token"]
        return ready

    def _is_ready(self, probe: Client) -> bool:
        try:
            probe.get(f"{self.plain_url}/readyz")
        except (OSError, Invalid):
            return False
        return True
