"""Verifying calls over HTTP with a warm cache, beside secsipidx with its chain checks on."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from .. import identity, load, machine, openssl
from ..client import Request
from ..report import Row, require
from ..server import new_port
from ..testbed import Run

CALLERS = 16


def run(run: Run) -> Iterator[Row]:
    server, certificate = run.testbed.server, run.testbed.with_list_of(100_000)
    token = server.api("/tokens", {"role": "holder", "holder": certificate.holder})[
        "token"
    ]
    port, cache = new_port(), run.folder / "secsipidx"
    cache.mkdir()

    def of_stirca(caller: int, value: str) -> Request:
        call = {
            "from": {"tn": str(caller)},
            "to": {"tn": [str(identity.CALLED)]},
            "time": int(time.time()),
            "identity": value,
        }
        url = f"{server.plain_url}/stir/v1/verification"
        return Request.of_json(url, {"verificationRequest": call}, token)

    def of_secsipidx(_caller: int, value: str) -> Request:
        return Request(f"http://127.0.0.1:{port}/v1/check", body=value.encode())

    def measure(ask: Callable[[int, str], Request], passed: str) -> load.Round:
        callers = range(certificate.first_number, certificate.first_number + CALLERS)
        calls = [(n, identity.sign(certificate, run.keys.key, n)) for n in callers]
        caller, value = calls[0]
        good = server.client.send(ask(caller, value))
        require(passed.encode() in good.body, f"a good call failed: {good.body!r}")
        bad = server.client.send(ask(caller, identity.spoiled(value)), 200, 400, 500)
        require(passed.encode() not in bad.body, "a bad signature passed")
        return load.wrk(
            [ask(*call) for call in calls], run.settings.seconds, expect=passed
        )

    with machine.peer(
        *("secsipidx", "-http-srv", f"127.0.0.1:{port}", "-expire", 60),
        *("-cache-dir", cache, "-ca-file", server.root, "-cert-verify", 5),
        port=port,
        environment={"SSL_CERT_FILE": str(server.tls_ca)},
    ):
        peer, stirca, raw = load.interleave(
            run.settings.rounds,
            partial(measure, of_secsipidx, "OK"),
            partial(measure, of_stirca, identity.PASSED),
            lambda: openssl.raw_rates()[1],
        )
    work = "Verifying over HTTP"
    yield load.compare_rates(work, stirca, "`secsipidx -http-srv`", peer, 4)
    yield load.compare_rates(
        work, stirca, "P-256 verifying by `openssl speed`", raw, 0.6
    )
