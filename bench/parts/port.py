"""One port at a holder of a million entries, beside one at a holder of 5,000."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from statistics import median

from .. import load, porting
from ..client import Request
from ..report import Row, duration, progress, require, timed
from ..server import Certificate
from ..testbed import Run

# What "does not hold up other lists" is taken to mean.
BYSTANDER_TARGET = 0.05


@dataclass(frozen=True)
class Ports:
    times: list[float]
    slowest_bystander: float


def run(run: Run) -> Iterator[Row]:
    # No register gives out an area code with 9 in the middle.
    large = _holder(run, "large", 12_902_000_000, run.settings.sized(1_000_000))
    small = _holder(run, "small", 12_912_000_000, run.settings.sized(5_000))
    run.testbed.server.sql("VACUUM ANALYZE; CHECKPOINT")
    sides = load.interleave(
        run.settings.rounds, partial(_ports, run, large), partial(_ports, run, small)
    )

    def row(work: str, ours: float, theirs: float, limit: float) -> Row:
        beside = f"{small.ranges:,} entries: {duration(theirs)}"
        return replace(timed(work, ours, limit), beside=beside, ratio=ours / theirs)

    ours, theirs = (median(t for each in side for t in each.times) for side in sides)
    work = f"One port at {large.ranges:,} entries, until the new list is received"
    yield row(work, ours, theirs, porting.PORT_TARGET)
    ours, theirs = (median(each.slowest_bystander for each in side) for side in sides)
    yield row("A round's slowest GET of another list", ours, theirs, BYSTANDER_TARGET)


def _holder(run: Run, handle: str, first: int, entries: int) -> Certificate:
    progress(f"Giving a holder {entries:,} entries")
    server, file = run.testbed.server, run.folder / f"{handle}.csv"
    numbers = range(first, first + 2 * entries, 2)
    file.write_text("number,holder\n" + "".join(f"+{n},{handle}\n" for n in numbers))
    server.api("/holders", {"handle": handle})
    server.import_file(file)
    certificate = server.issue(handle, run.keys.csr, "reference")
    require(certificate.ranges == entries, f"{handle} has {certificate.ranges} entries")
    server.client.get(certificate.tn_list_url)
    return certificate


def _ports(run: Run, certificate: Certificate) -> Ports:
    """Ports one number to and fro for a round, while a third holder's list is fetched."""
    bystander = run.testbed.with_list_of(1_000)
    other = next(each for each in run.testbed.certificates if each != bystander)
    requests, times = [Request(bystander.tn_list_url)], []
    with ThreadPoolExecutor() as pool:
        fetching = pool.submit(
            load.wrk, requests, run.settings.seconds, connections=8, rate=500
        )
        time.sleep(load.HANDSHAKE_SECONDS)
        while True:
            times += porting.there_and_back(
                run.testbed.server, certificate, other.holder
            )
            if fetching.done():
                return Ports(times, fetching.result().slowest)
