"""Issuing from a CSR with 64 clients, committed durably, beside cfssl, which stores nothing."""

from collections.abc import Iterator

from .. import load, machine, openssl
from ..client import Request
from ..report import Row, require
from ..server import new_port
from ..testbed import Run

PEM = "BEGIN CERTIFICATE"


def run(run: Run) -> Iterator[Row]:
    server, keys, seconds = run.testbed.server, run.keys, run.settings.seconds
    durable = server.sql("SHOW fsync; SHOW synchronous_commit").split()
    require(durable == ["on", "on"], "PostgreSQL does not commit durably")
    url, port = f"{server.plain_url}/api/v1/certificates", new_port()
    ours = [
        Request.of_json(url, {"holder": each.holder, "csr": keys.csr}, server.token)
        for each in run.testbed.certificates
    ]
    theirs = Request.of_json(
        f"http://127.0.0.1:{port}/api/v1/cfssl/sign", {"certificate_request": keys.csr}
    )

    def stored() -> int:
        return int(server.sql("SELECT count(*) FROM certificates"))

    def by_stirca() -> load.Round:
        before = stored()
        result = load.wrk(ours, seconds, expect=PEM)
        require(stored() - before >= result.answers, "a certificate was not stored")
        # The work that issuing leaves behind must not run in cfssl's round.
        machine.await_idle_server_core()
        return result

    with machine.peer(
        *("cfssl", "serve", "-address", "127.0.0.1", "-port", port),
        *("-ca", keys.certificate, "-ca-key", keys.key),
        port=port,
    ):
        openssl.require_valid(server.client.send(ours[0]).json()["chain"], server.root)
        signed = server.client.send(theirs).json()["result"]["certificate"]
        openssl.require_valid(signed, keys.certificate)
        stirca, cfssl = load.interleave(
            run.settings.rounds,
            by_stirca,
            lambda: load.wrk([theirs], seconds, expect=PEM),
        )
    yield load.compare_rates("Issuing, 64 clients", stirca, "`cfssl serve`", cfssl, 0.5)
