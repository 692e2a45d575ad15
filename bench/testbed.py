"""What the parts of a run share: the US register, with a certificate for every holder."""

import zipfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from .openssl import Keys
from .report import progress, require
from .server import Certificate, Server
from .settings import Settings

REGISTER = "numbering/us_nanpa_cocodes_2026-05-10.zip"
# What a range of 10,000 numbers takes in a TN list.
ENTRY_BYTES = 21


@dataclass(frozen=True)
class Testbed:
    server: Server
    certificates: list[Certificate]

    def with_list_of(self, size: int) -> Certificate:
        """The certificate whose list is nearest to this many bytes."""
        return min(
            self.certificates, key=lambda each: abs(each.ranges * ENTRY_BYTES - size)
        )


@dataclass
class Run:
    """Each thing is made when a part first asks for it."""

    settings: Settings
    folder: Path
    cleanup: ExitStack

    def new_server(self) -> Server:
        return Server(self.settings.binary, self.folder)

    @cached_property
    def keys(self) -> Keys:
        return Keys.make(self.folder)

    @cached_property
    def register(self) -> Path:
        real = self.settings.data / REGISTER
        require(real.exists(), f"{real} is missing: set STIRCA_TEST_DATA")
        if not self.settings.toy:
            return real
        toy = self.folder / real.name
        with zipfile.ZipFile(real) as whole, zipfile.ZipFile(toy, "w") as part:
            name = whole.namelist()[0]
            part.writestr(name, b"".join(islice(whole.open(name), 1000)))
        return toy

    @cached_property
    def testbed(self) -> Testbed:
        progress("Loading the US register, and issuing a certificate to every holder")
        server = self.cleanup.enter_context(self.new_server().running())
        server.import_file(self.register)
        holders = [
            each["handle"] for each in server.listed("/holders") if each["numbers"]
        ]
        certificates = [server.issue(holder, self.keys.csr) for holder in holders]
        # Otherwise PostgreSQL does this by itself, in the middle of some round.
        server.sql("VACUUM ANALYZE; CHECKPOINT")
        return Testbed(server, certificates)
