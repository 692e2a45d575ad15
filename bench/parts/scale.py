"""Start-up, memory, look-ups, ports and pages at shares of a national load."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from statistics import median

from .. import der, machine, national, portal, porting
from ..report import Row, Target, at_most, duration, require, size
from ..server import Server
from ..testbed import Run
from . import mixed


@dataclass(frozen=True)
class Figure:
    value: float
    show: Callable[[float], str]
    limit: float | None = None

    def row(self, work: str) -> Row:
        row = Row(work, self.show(self.value))
        if self.limit is None:
            return row
        target = Target(f"under {self.show(self.limit)}", self.value < self.limit)
        return replace(row, target=target)


def run(run: Run) -> Iterator[Row]:
    fractions = run.settings.fractions
    national.require_room(run.folder, fractions[-1])
    measured: list[dict[str, Figure]] = []
    for fraction in fractions:
        # Generating may use both cores. Measuring begins with a restart on one.
        with run.new_server().running(machine.BOTH_CORES) as server:
            nation = national.generate(server, run.keys.csr, fraction)
            yield Row(
                f"**{fraction:g} of the national load**", national.describe(server)
            )
            measured.append(dict(_measure(server, nation, run.settings.rounds)))
            yield from (figure.row(work) for work, figure in measured[-1].items())
            if fraction == fractions[-1] and run.settings.minutes > 0:
                yield from mixed.run(run, server, nation)
    if len(fractions) > 1:
        growth = fractions[-1] / fractions[0]
        yield Row(f"**Growth, with {growth:g} times the data**", "")
        for (work, large), small in zip(
            measured[-1].items(), measured[0].values(), strict=True
        ):
            ours, beside = large.show(large.value), small.show(small.value)
            ratio = large.value / small.value
            yield Row(work, ours, beside, ratio, at_most(ratio, growth))


def _measure(
    server: Server, nation: national.Nation, rounds: int
) -> Iterator[tuple[str, Figure]]:
    yield "Start-up, until ready", Figure(server.restart(), duration, 30)
    yield "Memory when ready", Figure(server.memory(), size, 2e9)

    giant = nation.giant
    entries = sum(1 for _ in der.list_ranges(server.client.get(giant.tn_list_url).body))
    require(entries == giant.ranges, f"a list of {giant.ranges} entries has {entries}")

    taken = median(mixed.look_up(server, nation) for _ in range(30 * rounds))
    yield "Look-up", Figure(taken, duration)
    other = nation.carriers[-1].holder
    taken = median(
        each
        for _ in range(rounds)
        for each in porting.there_and_back(server, giant, other)
    )
    yield "One port at the longest list", Figure(taken, duration, porting.PORT_TARGET)
    visit = portal.Portal(server)
    for name, (path, expected) in portal.pages(giant).items():
        taken = visit.time_page(path, expected, rounds)
        yield f"`{name}`", Figure(taken, duration, portal.PAGE_TARGET)

    yield "Peak memory", Figure(server.peak_memory(), size, 2e9)
    yield "PostgreSQL's memory", Figure(server.database_memory(), size)
    on_disk = int(server.sql("SELECT pg_database_size(current_database())"))
    yield "The database on disk", Figure(on_disk, size)
