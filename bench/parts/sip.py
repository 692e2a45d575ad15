"""Calls from SIPp over UDP at a steady rate, none of which may be lost."""

import csv
import time
from collections.abc import Iterator
from pathlib import Path

from .. import identity, machine, memory
from ..report import Row, Target, require
from ..server import new_port
from ..testbed import Run


def run(run: Run) -> Iterator[Row]:
    server, port = run.testbed.server, new_port()
    try:
        server.restart(f"--sip-verify-listen=127.0.0.1:{port}")
        yield from _calls(run, port)
    finally:
        server.restart()


def _calls(run: Run, port: int) -> Iterator[Row]:
    certificate, seconds = run.testbed.with_list_of(100_000), run.settings.sip_seconds
    rate, caller = run.settings.sized(2000), certificate.first_number
    calls, statistics, log = (
        rate * seconds,
        run.folder / "sipp.csv",
        run.folder / "sipp.log",
    )
    began = time.monotonic()
    sipp = machine.start(
        *("sipp", f"127.0.0.1:{port}", "-i", "127.0.0.1", "-p", new_port(), "-nostdin"),
        *("-sf", Path(__file__).with_name("verified_call.xml"), "-s", identity.CALLED),
        *("-key", "caller", caller),
        *("-key", "identity", identity.sign(certificate, run.keys.key, caller)),
        *("-r", rate, "-m", calls, "-l", calls, "-buff_size", 4 << 20),
        *("-timeout", seconds + 10, "-trace_stat", "-stf", statistics),
        log=log,
        core=machine.LOAD_CORE,
    )
    try:
        samples = memory.watch(run.testbed.server, lambda: sipp.poll() is not None)
    finally:
        machine.stop(sipp)
    taken = time.monotonic() - began
    # It exits with 1 when calls failed, and that is a result.
    require(sipp.returncode in (0, 1), f"SIPp failed: {log.read_text()[-1000:]}")
    *_, totals = csv.DictReader(statistics.read_text().splitlines(), delimiter=";")
    verified = int(totals["SuccessfulCall(C)"])
    yield Row(
        f"{rate:,} calls a second for {seconds} s",
        f"{verified:,} of {calls:,} verified in {taken:.1f} s, "
        f"{int(totals['Retransmissions(C)']):,} retransmissions",
        target=Target("none lost, on time", verified == calls and taken < seconds + 2),
    )
    yield memory.flatness("Memory", samples)
