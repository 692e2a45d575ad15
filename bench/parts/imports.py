"""Imports, each into a new server: the US register beside psql, and generated blocks."""

import csv
import io
import time
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from .. import load
from ..report import Row, at_most, duration, require, size, timed, weighed
from ..testbed import Run

TABLE = """
    CREATE TABLE copied (start bigint PRIMARY KEY, stop bigint NOT NULL, holder text NOT NULL);
    CREATE INDEX ON copied (holder, start);
"""
CARRIERS = 3000


@dataclass(frozen=True)
class Import:
    seconds: float
    peak_memory: int = 0


def run_register(run: Run) -> Iterator[Row]:
    plain = run.folder / "codes.tsv"
    codes = list(_assigned_codes(run.register))
    plain.write_text("".join(f"{at}\t{at + 10_000}\t{ocn}\n" for at, ocn in codes))

    def by_psql() -> Import:
        with run.new_server().running() as server:
            server.sql(TABLE)
            began = time.perf_counter()
            server.sql(f"\\copy copied FROM '{plain}'")
            return Import(time.perf_counter() - began)

    stirca, psql = load.interleave(
        run.settings.rounds,
        lambda: _import(run, run.register, len(codes), 10_000),
        by_psql,
    )
    ours, theirs = _median_time(stirca), _median_time(psql)
    work, ratio = f"Importing the US register, {len(codes):,} codes", ours / theirs
    beside = f"`psql \\copy`: {duration(theirs)}"
    yield Row(work, duration(ours), beside, ratio, at_most(ratio, 5))
    yield timed("Its time", ours, 10)
    yield weighed("Its peak memory", max(each.peak_memory for each in stirca), 300e6)


def run_generated(run: Run) -> Iterator[Row]:
    """The large file takes long enough to be imported once, between two of the small."""
    few, many = run.settings.sized(200_000), run.settings.sized(2_000_000)
    files = {rows: _write_blocks(run.folder, rows) for rows in (few, many)}
    before, large, after = (
        _import(run, files[rows], rows, 1000) for rows in (few, many, few)
    )
    small = _median_time([before, after])
    ratio, beside = large.seconds / small, f"{few:,} rows: {duration(small)}"
    yield Row(f"Importing {few:,} rows", duration(small))
    yield Row("Its peak memory", size(max(before.peak_memory, after.peak_memory)))
    yield timed(f"Importing {many:,} rows", large.seconds, 60)
    yield weighed("Its peak memory", large.peak_memory, 1e9)
    yield Row("Its growth", duration(large.seconds), beside, ratio, at_most(ratio, 12))


def _import(run: Run, file: Path, rows: int, numbers_each: int) -> Import:
    with run.new_server().running() as server:
        began = time.perf_counter()
        report = server.import_file(file)
        result = Import(time.perf_counter() - began, server.peak_memory())
        held = int(server.sql("SELECT sum(stop - start) FROM holdings"))
    require(
        (report["assigned_rows"], held) == (rows, rows * numbers_each),
        f"{file.name} has {rows} rows to take, but gave {report['assigned_rows']} "
        f"and {held} numbers",
    )
    return result


def _median_time(imports: list[Import]) -> float:
    return median(each.seconds for each in imports)


def _assigned_codes(register: Path) -> Iterator[tuple[int, str]]:
    """Each assigned code's first number and its holder's OCN, in the file's order."""
    with zipfile.ZipFile(register) as archive:
        text = archive.read(archive.namelist()[0]).decode("latin-1")
    for row in csv.reader(io.StringIO(text), delimiter="\t"):
        code, ocn, use = row[1].strip(), row[2].strip(), row[6].strip()
        # MULT marks a code that several carriers share.
        if use == "AS" and ocn not in ("", "MULT"):
            yield int(f"1{code.replace('-', '')}0000"), ocn


def _write_blocks(folder: Path, rows: int) -> Path:
    """No two neighbours have one holder, so nothing merges; nor are they in order."""
    path = folder / f"blocks-{rows}.csv"
    with path.open("w") as file:
        file.write("first,last,ocn\n")
        for row in range(rows):
            # The stride is a prime, so each block comes once.
            block = row * 7919 % rows
            first = 12_002_000_000 + block * 1000
            file.write(f"+{first},+{first + 999},{1000 + block % CARRIERS}\n")
    return path
