"""Keys and certificates from OpenSSL, its judgement of ours, and its raw P-256 rates."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from . import machine
from .load import Round


@dataclass(frozen=True)
class Keys:
    """One P-256 key, a CSR for it, and a CA certificate for localhost that peers use."""

    key: Path
    csr: str
    certificate: Path

    @classmethod
    def make(cls, folder: Path) -> "Keys":
        key, certificate = folder / "key.pem", folder / "peer.pem"
        machine.output(
            "openssl",
            "ecparam",
            "-name",
            "prime256v1",
            "-genkey",
            "-noout",
            "-out",
            key,
        )
        request = ("openssl", "req", "-new", "-key", key, "-subj")
        name = "subjectAltName=DNS:localhost"
        machine.output(
            *request, "/CN=localhost", "-x509", "-addext", name, "-out", certificate
        )
        return cls(key, machine.output(*request, "/CN=benchmark"), certificate)


def require_valid(chain: str, root: Path) -> None:
    with tempfile.NamedTemporaryFile("w") as file:
        file.write(chain)
        file.flush()
        machine.output(
            "openssl", "verify", "-CAfile", root, "-untrusted", file.name, file.name
        )


def raw_rates() -> tuple[Round, Round]:
    """Signatures made, and signatures verified, on the server's core."""
    command = ("openssl", "speed", "-mr", "-seconds", 1, "ecdsap256")
    *_, signing, verifying = machine.output(*command, core=machine.SERVER_CORE).split(
        ":"
    )
    return Round(float(signing)), Round(float(verifying))
