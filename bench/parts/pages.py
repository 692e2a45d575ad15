"""The portal's pages with the US register loaded, as an admin sees the largest holder."""

from collections.abc import Iterator

from .. import portal
from ..report import Row, timed
from ..testbed import Run


def run(run: Run) -> Iterator[Row]:
    visit = portal.Portal(run.testbed.server)
    largest = max(run.testbed.certificates, key=lambda each: each.ranges)
    for name, (path, expected) in portal.pages(largest).items():
        taken = visit.time_page(path, expected, 3 * run.settings.rounds)
        yield timed(f"`{name}`", taken, portal.PAGE_TARGET)
