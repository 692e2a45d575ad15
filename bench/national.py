"""A national load, or a share of one. Its bulk is made by the two SQL files beside this."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from . import machine
from .report import progress, require, size
from .server import Certificate, Server

FIRST_NUMBER = 12_002_000_000
# What the whole load needs, with the write-ahead log and room to sort.
DISK_BYTES, MEMORY_BYTES = 12e9, 5e9


@dataclass(frozen=True)
class Nation:
    blocks: int
    carriers: list[Certificate]
    # The holder of the longest list, which is all single numbers.
    giant: Certificate

    def first_of(self, block: int) -> tuple[int, str]:
        """A block's first number, which is never ported, and its holder."""
        holder = self.carriers[block % len(self.carriers)].holder
        return FIRST_NUMBER + block * 1000, holder


def require_room(folder: Path, fraction: float) -> None:
    for what, free, whole in (
        (f"disk in {folder}", shutil.disk_usage(folder).free, DISK_BYTES),
        ("memory", machine.proc_bytes("meminfo", "MemAvailable"), MEMORY_BYTES),
    ):
        needed = whole * max(fraction, 0.1)
        require(
            free > needed, f"this needs {size(needed)} of {what}; {size(free)} is free"
        )


def generate(server: Server, csr: str, fraction: float) -> Nation:
    """Fills a new server's database. The server sees all of it only after a restart."""
    blocks, delegations = round(1_400_000 * fraction), round(100_000 * fraction)
    # The ports of one block go to eight other carriers.
    carriers = max(10, round(3000 * fraction))
    progress(
        f"Generating {blocks:,} blocks, their ports and {delegations:,} delegations"
    )
    script = _script("national_ledger.sql")
    server.sql(script, carriers=carriers, blocks=blocks, delegations=delegations)

    progress(
        f"Issuing certificates to {carriers:,} carriers, and to a customer of each"
    )
    issued = [server.issue(f"carrier-{n + 1}", csr) for n in range(carriers)]
    giant = server.issue("giant", csr)
    for handle in server.sql(
        "SELECT DISTINCT ON (giver_id) handle FROM grants JOIN holders h ON h.id = holder_id"
        " WHERE kind = 'delegation' ORDER BY giver_id, h.id"
    ).split():
        server.issue(handle, csr)

    progress(f"Generating {delegations * 10:,} certificates")
    server.sql(_script("national_certificates.sql"))
    return Nation(blocks, issued, giant)


def describe(server: Server) -> str:
    counts = {
        "blocks": "ledger_entries WHERE stop - start = 1000",
        "ported numbers": "ledger_entries WHERE stop - start = 1",
        "delegations": "grants WHERE kind = 'delegation'",
        "certificates": "certificates",
    }
    return ", ".join(
        f"{int(server.sql(f'SELECT count(*) FROM {rows}')):,} {name}"
        for name, rows in counts.items()
    )


def _script(name: str) -> str:
    return Path(__file__).with_name(name).read_text()
