"""Ports, timed until the holder's list shows them."""

import time

from . import der
from .report import require
from .server import Certificate, Server

PORT_TARGET = 0.25


def there_and_back(server: Server, certificate: Certificate, other: str) -> list[float]:
    """Ports a holder's first number, which must have no neighbours, away and home again."""
    return [_port(server, certificate, to) for to in (other, certificate.holder)]


def _port(server: Server, certificate: Certificate, to: str) -> float:
    """The time runs to the last byte of the new list."""
    number, began = certificate.first_number, time.perf_counter()
    change = server.api("/numbers/port", {"holder": to, "numbers": f"+{number}"})
    require(change["moved"] == 1, f"the port of {number} moved nothing")
    while True:
        served = server.client.get(certificate.tn_list_url).body
        taken = time.perf_counter() - began
        if (der.single_entry(number) in served) == (to == certificate.holder):
            return taken
        require(taken < 10, f"the list never showed the port of {number}")
        time.sleep(0.005)
