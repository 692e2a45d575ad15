"""Single HTTP requests, for setting up, for checking answers and for timing."""

import http.client
import json
import select
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from .report import require


@dataclass(frozen=True)
class Request:
    """A GET, or with a body a POST."""

    url: str
    headers: dict[str, str] = field(default_factory=dict)
    body: bytes | None = None

    @classmethod
    def of_json(cls, url: str, document: object, token: str = "") -> "Request":
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        if document is None:
            return cls(url, headers)
        headers["Content-Type"] = "application/json"
        return cls(url, headers, json.dumps(document).encode())

    @property
    def method(self) -> str:
        return "GET" if self.body is None else "POST"

    @property
    def target(self) -> str:
        return urlsplit(self.url)._replace(scheme="", netloc="").geturl()

    def on_the_wire(self) -> bytes:
        headers = {"Host": urlsplit(self.url).netloc, **self.headers}
        if self.body is not None:
            headers["Content-Length"] = str(len(self.body))
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        head = f"{self.method} {self.target} HTTP/1.1\r\n{lines}\r\n"
        return head.encode() + (self.body or b"")


@dataclass(frozen=True)
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self) -> Any:
        return json.loads(self.body)


class Client:
    """Keeps a connection to each origin. It is for one thread."""

    def __init__(self, trust: Path | None = None) -> None:
        self._tls = ssl.create_default_context(cafile=trust)
        self._connections: dict[str, http.client.HTTPConnection] = {}

    def get(self, url: str) -> Answer:
        return self.send(Request(url))

    def send(self, request: Request, *statuses: int) -> Answer:
        """The answer, whose status must be among `statuses`, or else 200 or 201."""
        connection = self._connection(request.url)
        try:
            connection.request(
                request.method, request.target, request.body, request.headers
            )
            response = connection.getresponse()
            answer = Answer(response.status, response.headers, response.read())
        except OSError:
            connection.close()
            raise
        require(
            answer.status in (statuses or (200, 201)),
            f"{request.url} answered {answer.status}: {answer.body[:500]!r}",
        )
        return answer

    def _connection(self, url: str) -> http.client.HTTPConnection:
        scheme, origin, *_ = urlsplit(url)
        if origin not in self._connections:
            self._connections[origin] = (
                http.client.HTTPSConnection(origin, timeout=600, context=self._tls)
                if scheme == "https"
                else http.client.HTTPConnection(origin, timeout=600)
            )
        connection = self._connections[origin]
        # An idle connection is readable only when the server has closed it.
        if connection.sock and select.select([connection.sock], [], [], 0)[0]:
            connection.close()
        return connection
