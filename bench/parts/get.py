"""Lists, a chain and a 304 over HTTPS, beside nginx with the same bytes in files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from string import Template

from .. import der, load, machine
from ..client import Client, Request
from ..report import Row, at_most, duration, require, size
from ..server import Certificate, Server, new_port
from ..testbed import Run

MOST_HEADER_BYTES = 500


def run(run: Run) -> Iterator[Row]:
    server = run.testbed.server
    small, large = map(run.testbed.with_list_of, (1_000, 100_000))
    for certificate in (small, large):
        _check_list(server, certificate)
    require(server.client.get(small.x5u).body == small.chain.encode(), "a wrong chain")

    home, port = run.folder / "nginx", new_port()
    (home / "files").mkdir(parents=True)
    template = Template(Path(__file__).with_name("nginx.conf").read_text())
    (home / "nginx.conf").write_text(
        template.substitute(
            port=port, key=run.keys.key, certificate=run.keys.certificate
        )
    )
    nginx = Client(run.keys.certificate)
    with machine.peer(
        "nginx", "-e", "stderr", "-p", home, "-c", "nginx.conf", port=port
    ):
        for kind, url in (
            ("list", small.tn_list_url),
            ("list", large.tn_list_url),
            ("chain", small.x5u),
        ):
            body, name = server.client.get(url).body, url.rsplit("/", 1)[1]
            (home / "files" / name).write_bytes(body)
            copy = f"https://localhost:{port}/{name}"
            require(nginx.get(copy).body == body, "nginx serves other bytes")
            work = f"GET of a {size(len(body))} {kind}"
            yield from _compare(run, work, Request(url), Request(copy), len(body))
        ours, theirs = _revalidation(server.client, url), _revalidation(nginx, copy)
        yield from _compare(run, "304", ours, theirs, 0)


def _compare(
    run: Run, work: str, ours: Request, theirs: Request, body_bytes: int
) -> Iterator[Row]:
    def measure(request: Request, rate: float) -> load.Round:
        # Reading each body in Lua would make wrk the slower side, so sizes must do.
        result = load.wrk([request], run.settings.seconds, rate=rate)
        most = body_bytes * 1.1 + MOST_HEADER_BYTES
        require(
            body_bytes < result.bytes_each < most, f"{work}: answers of a wrong size"
        )
        return result

    def both(rate: float) -> list[list[load.Round]]:
        sides = (partial(measure, request, rate) for request in (ours, theirs))
        return load.interleave(run.settings.rounds, *sides)

    stirca, nginx = both(0)
    yield load.compare_rates(work, stirca, "nginx", nginx, 1.2)

    half = load.median_rate(nginx) / 2
    stirca, nginx = both(half)
    our_p99, their_p99 = (median(each.p99 for each in side) for side in (stirca, nginx))
    # A server that cannot keep the pace is being asked for less.
    behind = load.median_rate(stirca) < 0.9 * load.median_rate(nginx)
    ratio = our_p99 / their_p99
    yield Row(
        f"{work}: p99 at half of nginx's peak",
        f"{duration(our_p99)} at {load.median_rate(stirca):,.0f}/s",
        f"nginx: {duration(their_p99)} at {load.median_rate(nginx):,.0f}/s",
        ratio,
        at_most(float("inf") if behind else ratio, 1),
    )


def _check_list(server: Server, certificate: Certificate) -> None:
    ranges = der.list_ranges(server.client.get(certificate.tn_list_url).body)
    held = server.listed(f"/holders/{certificate.holder}/numbers")
    served = [f"{each[0]}..{each[-1]}" for each in ranges]
    require(
        served == list(held), f"the list of {certificate.holder} is not its holding"
    )


def _revalidation(client: Client, url: str) -> Request:
    request = Request(url, {"If-None-Match": client.get(url).headers["ETag"]})
    client.send(request, 304)
    return request
