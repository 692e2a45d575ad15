"""OCSP with TNQuery, each answer freshly signed, beside `openssl ocsp`."""

from collections.abc import Iterator
from pathlib import Path

from .. import der, load, machine, openssl
from ..client import Client, Request
from ..report import Row, require
from ..server import Certificate, Server, new_port
from ..testbed import Run

# No register gives out an area code with 9 in the middle.
NOBODYS_NUMBER = 12995550100


def run(run: Run) -> Iterator[Row]:
    server, seconds = run.testbed.server, run.settings.seconds
    certificate = run.testbed.with_list_of(100_000)
    ours, answer = checked_query(server, certificate, run.folder)
    index = run.folder / "index.txt"
    index.write_text(
        "".join(
            f"V\t491231000000Z\t\t{each.serial.upper()}\tunknown\t/CN={each.holder}\n"
            for each in run.testbed.certificates
        )
    )

    def by_openssl() -> load.Round:
        # It can hang on the connections that ab leaves, so each round has a new one.
        port, ca = new_port(), run.keys.certificate
        with machine.peer(
            *("openssl", "ocsp", "-port", port, "-index", index, "-CA", ca, "-nmin", 1),
            *("-rsigner", ca, "-rkey", run.keys.key, "-resp_no_certs", "-ignore_err"),
            port=port,
        ):
            url = f"http://127.0.0.1:{port}/"
            theirs = _query(url, ca, certificate.serial, certificate.first_number)
            return _singly(theirs, _good_answer(theirs, ca, ca, certificate), seconds)

    singly, peer, kept, raw = load.interleave(
        run.settings.rounds,
        lambda: _singly(ours, answer, seconds),
        by_openssl,
        lambda: load.wrk([ours], seconds, expect=str(certificate.first_number)),
        lambda: openssl.raw_rates()[0],
    )
    work = "OCSP with TNQuery"
    yield load.compare_rates(
        f"{work}, a connection each", singly, "`openssl ocsp`", peer, 1.5
    )
    yield load.compare_rates(
        f"{work}, keep-alive", kept, "P-256 signing by `openssl speed`", raw, 0.5
    )


def checked_query(
    server: Server, certificate: Certificate, folder: Path
) -> tuple[Request, bytes]:
    """A query about a certificate's first number, and an answer that was seen to be right."""
    issuer, url = folder / "issuer.pem", f"{server.plain_url}/ocsp"
    issuer.write_text(certificate.chain.split("-----END CERTIFICATE-----\n", 1)[1])
    query = _query(url, issuer, certificate.serial, certificate.first_number)
    answer = _good_answer(query, issuer, server.root, certificate)
    require(b"%d" % certificate.first_number in answer, "OCSP left out a held number")
    require(server.client.send(query).body != answer, "OCSP did not sign afresh")
    outside = server.client.send(
        _query(url, issuer, certificate.serial, NOBODYS_NUMBER)
    )
    require(
        b"%d" % NOBODYS_NUMBER not in outside.body, "OCSP echoed a stranger's number"
    )
    return query, answer


def _query(url: str, issuer: Path, serial: str, number: int) -> Request:
    file = issuer.with_name("request.der")
    machine.output(*_about(issuer, serial), "-reqout", file)
    body = der.with_tn_query(file.read_bytes(), number)
    return Request(url, {"Content-Type": "application/ocsp-request"}, body)


def _good_answer(
    query: Request, issuer: Path, root: Path, certificate: Certificate
) -> bytes:
    answer, file = Client().send(query).body, issuer.with_name("response.der")
    file.write_bytes(answer)
    verdict = machine.output(
        *_about(issuer, certificate.serial),
        *("-respin", file, "-CAfile", root, "-verify_other", issuer),
    )
    require(": good" in verdict, f"{query.url} answered {verdict}")
    return answer


def _about(issuer: Path, serial: str) -> tuple[machine.Word, ...]:
    return "openssl", "ocsp", "-no_nonce", "-issuer", issuer, "-serial", f"0x{serial}"


def _singly(query: Request, answer: bytes, seconds: int) -> load.Round:
    result = load.ab(query, seconds)
    # Signatures differ in length by a byte or two, and a refusal has five in all.
    require(
        abs(result.bytes_each / len(answer) - 1) < 0.03, f"{query.url} refused some"
    )
    return result
