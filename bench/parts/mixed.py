"""The mixed run of `scale`: lists, chains, OCSP, look-ups, issuing, ports and pages at once."""

import random
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from .. import load, memory, portal, porting
from ..client import Request
from ..national import Nation
from ..report import Row, duration, progress, require, weighed
from ..server import Server
from ..testbed import Run
from . import ocsp

LOCATORS = """
    SELECT translate(encode(locator, 'base64'), '+/', '-_') FROM certificates
    WHERE by_reference AND role = 'end-entity' AND holder_id <> (SELECT id FROM holders WHERE handle = 'giant')
    ORDER BY random() LIMIT 10000
"""


def run(run: Run, server: Server, nation: Nation) -> Iterator[Row]:
    seconds = max(1, round(run.settings.minutes * 60))
    progress(f"The mixed run, for {seconds} s")
    documents = [
        Request(url)
        for locator in server.sql(LOCATORS).split()
        for url in (
            f"{server.url}/tnlist/{locator}.der",
            f"{server.url}/certs/{locator}.pem",
        )
    ]
    # Encoded, the carriers' lists are more than a node may keep.
    documents += [Request(each.tn_list_url) for each in nation.carriers]
    random.shuffle(documents)
    query, _ = ocsp.checked_query(server, nation.carriers[0], run.folder)
    echo = str(nation.carriers[0].first_number)
    visit, turns = portal.Portal(server), 0
    pages = list(portal.pages(nation.giant).values())
    with ThreadPoolExecutor() as pool:
        rate = run.settings.sized(2000)
        fetching = pool.submit(load.wrk, documents, seconds, connections=16, rate=rate)
        asking = pool.submit(
            load.wrk, [query], seconds, connections=4, rate=rate / 4, expect=echo
        )
        samples = pool.submit(memory.watch, server, fetching.done)
        while not fetching.done():
            began = time.monotonic()
            _change(server, nation, run.keys.csr)
            # What a page lists first changes as the run goes on.
            visit.time_page(pages[turns % len(pages)][0], "Sign out", 1)
            turns += 1
            time.sleep(max(0, began + 1 - time.monotonic()))

    for work, result in (
        ("lists and chains", fetching.result()),
        ("OCSP", asking.result()),
    ):
        figures = f"p99 {duration(result.p99)}, slowest {duration(result.slowest)}"
        yield Row(
            f"Mixed run of {seconds} s: {work}", f"{result.rate:,.0f}/s, {figures}"
        )
    work = "Mixed run: turns of a look-up, an issuance, a page and three ports"
    yield Row(work, f"{turns:,}")
    yield memory.flatness("Mixed run: memory", samples.result())
    yield weighed("Mixed run: peak memory", server.peak_memory(), 2e9)


def look_up(server: Server, nation: Nation) -> float:
    """The time to look up some number."""
    number, holder = nation.first_of(random.randrange(nation.blocks))
    began = time.perf_counter()
    found = server.api(f"/numbers/{number}")["holder"]
    require(found == holder, f"{number} is held by {holder}, not by {found}")
    return time.perf_counter() - began


def _change(server: Server, nation: Nation, csr: str) -> None:
    look_up(server, nation)
    carrier = random.choice(nation.carriers)
    server.issue(carrier.holder, csr)
    # One that stays, from the part of a block that is neither delegated nor ported.
    number = nation.first_of(random.randrange(nation.blocks))[0] + 150
    server.api("/numbers/port", {"holder": carrier.holder, "numbers": f"+{number}"})
    porting.there_and_back(server, nation.giant, carrier.holder)
