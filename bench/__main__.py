"""Runs the chosen parts in order, and prints each one's table as it ends."""

import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from . import machine, report, settings
from .parts import get, imports, issue, ocsp, pages, port, scale, sip, verify
from .testbed import Run

# Those that add to the shared testbed come after those that only read it.
PARTS: dict[str, Callable[[Run], Iterator[report.Row]]] = {
    "get": get.run,
    "ocsp": ocsp.run,
    "verify": verify.run,
    "sip": sip.run,
    "pages": pages.run,
    "issue": issue.run,
    "port": port.run,
    "import": imports.run_register,
    "import-large": imports.run_generated,
    "scale": scale.run,
}


def main() -> int:
    """A missed target is a result. Only a part that could not be measured fails."""
    chosen = settings.parse(list(PARTS))
    machine.prepare()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print(f"{machine.describe()}; {chosen.rounds} rounds of {chosen.seconds} s.")
    if chosen.toy:
        print("These are toy sizes: the figures mean nothing.")
    with ExitStack() as cleanup:
        folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="bench-"))
        run = Run(chosen, Path(folder), cleanup)
        failed = [name for name in chosen.parts if not run_part(name, run)]
    if failed:
        report.progress(f"Not measured: {', '.join(failed)}")
    return 1 if failed else 0


def run_part(name: str, run: Run) -> bool:
    began, rows = time.monotonic(), list[report.Row]()
    try:
        rows.extend(PARTS[name](run))
    except Exception:  # noqa: BLE001 - the other parts are still worth having
        traceback.print_exc()
        return False
    finally:
        report.print_table(f"{name} ({time.monotonic() - began:.0f} s)", rows)
    return True


if __name__ == "__main__":
    sys.exit(main())
