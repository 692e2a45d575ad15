"""Identity values to verify, signed by secsipidx. Each is fresh for 60 s."""

from pathlib import Path

from . import machine
from .server import Certificate

CALLED = 12025550199
PASSED = "TN-Validation-Passed"


def sign(certificate: Certificate, key: Path, caller: int) -> str:
    return machine.output(
        *(
            "secsipidx",
            "-sign-full",
            "-attest",
            "A",
            "-k",
            key,
            "-x5u",
            certificate.x5u,
        ),
        *("-orig-tn", caller, "-dest-tn", CALLED),
    ).strip()


def spoiled(identity: str) -> str:
    """The same with one character of its signature changed."""
    at = identity.index(";") - 10
    return identity[:at] + ("B" if identity[at] == "A" else "A") + identity[at + 1 :]
