"""The two cores, the programs that run on them, and what /proc says of both."""

import os
import re
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from .report import Invalid, require

_CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, LOAD_CORE = str(_CORES[0]), str(_CORES[-1])
BOTH_CORES = f"{SERVER_CORE},{LOAD_CORE}"

Word = str | int | Path
Process = subprocess.Popen[bytes]


def prepare() -> None:
    """Puts this process on the load's core, and keeps the user's settings from stirca."""
    require(SERVER_CORE != LOAD_CORE, "the benchmark needs two cores")
    interfaces = output("ip", "-oneline", "link", "show", "up").splitlines()
    require(len(interfaces) == 1, "only loopback may be up: use scripts/bench")
    os.sched_setaffinity(0, {int(LOAD_CORE)})
    for name in list(os.environ):
        if name.startswith(("STIRCA_", "PG")) or name.lower().endswith("_proxy"):
            del os.environ[name]


def describe() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"{model[1] if model else os.uname().machine}, "
        f"{proc_bytes('meminfo', 'MemTotal') / 1e9:.0f} GB; "
        f"servers and PostgreSQL on core {SERVER_CORE}, load on core {LOAD_CORE}"
    )


def output(*command: Word, core: str = LOAD_CORE, stdin: str = "") -> str:
    """Runs a program to its end, and gives what it printed."""
    done = subprocess.run(
        _pinned(command, core), input=stdin, capture_output=True, text=True, check=False
    )
    said = (done.stderr or done.stdout)[-2000:]
    require(done.returncode == 0, f"{command[0]} exited with {done.returncode}: {said}")
    return done.stdout


def start(
    *command: Word,
    log: Path,
    core: str = SERVER_CORE,
    environment: Mapping[str, str] | None = None,
) -> Process:
    with log.open("ab") as file:
        return subprocess.Popen(
            _pinned(command, core),
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env={**os.environ, **(environment or {})},
        )


def stop(process: Process) -> None:
    process.terminate()
    try:
        process.wait(120)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


@contextmanager
def peer(
    *command: Word, port: int, environment: Mapping[str, str] | None = None
) -> Iterator[None]:
    """Keeps another server running. Its log is dropped, which can only speed it up."""
    process = start(*command, log=Path(os.devnull), environment=environment)
    try:
        deadline = time.monotonic() + 10
        while not _is_listening(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise Invalid(f"this did not start: {' '.join(map(str, command))}")
            time.sleep(0.01)
        yield
    finally:
        stop(process)


def proc_bytes(file: str, field: str) -> int:
    """A figure that a file under /proc gives in kB."""
    text = Path("/proc", file).read_text()
    return int(text.split(f"{field}:")[1].split()[0]) * 1024


def idle_seconds(core: str = SERVER_CORE) -> float:
    """How long a core has had nothing to do but wait, since boot."""
    ticks = Path("/proc/stat").read_text().split(f"cpu{core} ")[1].split()
    return (int(ticks[3]) + int(ticks[4])) / os.sysconf("SC_CLK_TCK")


def await_idle_server_core() -> None:
    """Waits for that, but no more than 3 s."""
    for _ in range(15):
        idle = idle_seconds()
        time.sleep(0.2)
        if idle_seconds() - idle > 0.17:
            return


def _pinned(command: tuple[Word, ...], core: str) -> list[str]:
    return ["taskset", "--cpu-list", core, *map(str, command)]


def _is_listening(port: int) -> bool:
    # Not by connecting: `openssl ocsp` spins for ever after an empty connection.
    tables = "".join(path.read_text() for path in Path("/proc/net").glob("tcp*"))
    return re.search(rf":{port:04X} 0+:0000 0A ", tables) is not None
