"""An admin signed in to the portal, and how long its pages take."""

import re
import secrets
import time
from statistics import median
from urllib.parse import urlencode

from .client import Answer, Request
from .report import require
from .server import Certificate, Server

# The portal admits 200 requests a second from one address. This keeps under that.
PAUSE_SECONDS = 0.006
PAGE_TARGET = 0.1


class Portal:
    def __init__(self, server: Server) -> None:
        self._server = server
        user = {"email": f"{secrets.token_hex(4)}@example.com", "role": "admin"}
        link = server.api("/users", user)["url"]
        form = server.client.get(link)
        csrf = re.findall(r'name="csrf" value="([^"]+)"', form.body.decode())[0]
        fields = urlencode({"csrf": csrf, "password": secrets.token_urlsafe()})
        headers = {"Content-Type": "application/x-www-form-urlencoded", **_cookie(form)}
        signed_in = server.client.send(Request(link, headers, fields.encode()), 303)
        self._cookie = _cookie(signed_in)

    def time_page(self, path: str, expected: str, times: int) -> float:
        """The median time of a page, which must show `expected`."""
        request, taken = Request(self._server.url + path, self._cookie), []
        for _ in range(times):
            time.sleep(PAUSE_SECONDS)
            began = time.perf_counter()
            page = self._server.client.send(request)
            taken.append(time.perf_counter() - began)
            require(expected.encode() in page.body, f"{path} does not show {expected}")
        return median(taken)


def pages(certificate: Certificate) -> dict[str, tuple[str, str]]:
    """The pages that grow with the data: each one's name, path and a text that it shows."""
    holder, number = certificate.holder, certificate.first_number
    about = {
        "/holders?search=HOLDER": holder,
        "/holders/HOLDER": holder,
        "/holders/HOLDER/team": "Team",
        "/numbers?number=NUMBER": holder,
        "/certificates?holder=HOLDER": certificate.serial[:8],
        "/certificates?status=revoked": "Certificates",
        "/certificates/SERIAL": certificate.serial,
        "/certificates/new?holder=HOLDER": holder,
        "/delegations?holder=HOLDER": "Delegations",
        "/delegations/new?holder=HOLDER": holder,
        "/audit?holder=HOLDER": "certificate.issue",
        "/audit?number=NUMBER": "Audit",
    }
    lists = "holders certificates delegations imports events audit tokens webhooks"
    lists += " applications issuers users"
    plain = {f"/{name}": "Sign out" for name in ["", *lists.split()]}

    def path(name: str) -> str:
        name = name.replace("HOLDER", holder).replace("NUMBER", str(number))
        return name.replace("SERIAL", certificate.serial)

    return {name: (path(name), text) for name, text in sorted((plain | about).items())}


def _cookie(answer: Answer) -> dict[str, str]:
    return {"Cookie": answer.headers["Set-Cookie"].split(";")[0]}
