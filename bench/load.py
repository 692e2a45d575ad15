"""Load from wrk and ab, in interleaved rounds. One bad answer voids a round."""

import json
import re
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import TypeVar

from . import machine
from .client import Request
from .report import Row, at_least, require

T = TypeVar("T")
# A paced round lets its handshakes finish first, so that they stay out of its p99.
HANDSHAKE_SECONDS = 0.2


@dataclass(frozen=True)
class Round:
    rate: float
    # The shares of the time that the server's core and the load's worked. When the
    # second is near 1, the rate is the load's limit as much as the server's.
    busy: tuple[float, float] = (1, 0)
    answers: int = 0
    bytes_each: float = 0
    p99: float = 0
    slowest: float = 0


def interleave(rounds: int, *sides: Callable[[], T]) -> list[list[T]]:
    """Each side's results. The order turns round every time, so that drift is shared."""
    results: list[list[T]] = [[] for _ in sides]
    turns = list(zip(sides, results, strict=True))
    for _ in range(rounds):
        for side, result in turns:
            result.append(side())
        turns.reverse()
    return results


def median_rate(rounds: list[Round]) -> float:
    return median(each.rate for each in rounds)


def compare_rates(
    work: str, ours: list[Round], peer: str, theirs: list[Round], target: float
) -> Row:
    ratio = median_rate(ours) / median_rate(theirs)
    beside = f"{peer}: {_describe(theirs)}"
    return Row(work, _describe(ours), beside, ratio, at_least(ratio, target))


def wrk(
    requests: Sequence[Request],
    seconds: int,
    *,
    connections: int = 64,
    rate: float = 0,
    expect: str = "",
) -> Round:
    """Sends requests to one origin in turn, on kept connections, at `rate` or flat out."""
    with tempfile.NamedTemporaryFile() as file:
        for wire in map(Request.on_the_wire, requests):
            file.write(b"%d\n%b" % (len(wire), wire))
        file.flush()
        printed, busy = _watched(
            *("wrk", "--threads=1", f"--connections={connections}", "--timeout=30"),
            *(
                f"--duration={seconds}",
                "--script",
                Path(__file__).with_name("load.lua"),
            ),
            *(_by_address(requests[0]), "--", file.name),
            *(str(rate), str(HANDSHAKE_SECONDS), expect),
        )
    result = json.loads(printed.splitlines()[-1])
    answers = result["answers"]
    bad = result["wrong"] + result["refused"] + result["lost"]
    require(answers and not bad, f"bad answers from {requests[0].url}: {result}")
    return Round(
        rate=answers / (result["seconds"] - (HANDSHAKE_SECONDS if rate else 0)),
        busy=busy,
        answers=answers,
        bytes_each=result["bytes"] / answers,
        p99=result["p99"],
        slowest=result["slowest"],
    )


def ab(request: Request, seconds: int) -> Round:
    """Posts a request over and over, each time on a new connection."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(request.body or b"")
        file.flush()
        printed, busy = _watched(
            *("ab", "-q", "-l", "-c", 16, "-t", seconds, "-n", seconds * 100_000),
            *("-p", file.name, "-T", request.headers["Content-Type"]),
            _by_address(request),
        )
    figures = dict(re.findall(r"^([\w -]+):\s+([\d.]+)", printed, re.MULTILINE))
    answers = int(figures["Complete requests"])
    bad = int(figures["Failed requests"]) + int(figures.get("Non-2xx responses", 0))
    require(answers and not bad, f"bad answers from {request.url}: {figures}")
    bytes_each = int(figures["HTML transferred"]) / answers
    return Round(float(figures["Requests per second"]), busy, answers, bytes_each)


def _by_address(request: Request) -> str:
    return request.url.replace("localhost", "127.0.0.1", 1)


def _watched(*command: machine.Word) -> tuple[str, tuple[float, float]]:
    cores = machine.SERVER_CORE, machine.LOAD_CORE
    began, before = time.monotonic(), {c: machine.idle_seconds(c) for c in cores}
    printed = machine.output(*command)
    taken = time.monotonic() - began
    server, load = (1 - (machine.idle_seconds(c) - before[c]) / taken for c in cores)
    return printed, (max(0, server), max(0, load))


def _describe(rounds: list[Round]) -> str:
    rates, middle = [each.rate for each in rounds], median_rate(rounds)
    spread = (max(rates) - min(rates)) / middle / 2
    server, load = (median(each.busy[core] for each in rounds) for core in (0, 1))
    return f"{middle:,.0f}/s ±{spread:.0%}, cores {server:.0%} and {load:.0%} busy"
