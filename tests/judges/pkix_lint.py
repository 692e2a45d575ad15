"""Runs pkilint on each file named, by its ending. Fails on anything at WARNING."""

import sys
from pathlib import Path

# Without these, pkilint passes a malformed TNAuthList or claim constraint unread.
from pyasn1_alt_modules import rfc8226, rfc9118  # noqa: F401

# isort: split
from pkilint.bin import lint_crl, lint_ocsp_response, lint_pkix_cert

LINTERS = {
    ".pem": (lint_pkix_cert, []),
    ".crl": (lint_crl, ["-t", "CRL", "-p", "PKIX"]),
    ".ocsp": (lint_ocsp_response, []),
}

failed = []
for name in sys.argv[1:]:
    linter, flags = LINTERS[Path(name).suffix]
    if linter.main(["lint", "-s", "WARNING", *flags, name]):
        failed.append(name)
sys.exit(f"findings in {failed}" if failed else 0)
