"""Gets a SHAKEN certificate with a commercial CA's ACME library, and prints its chain.

Usage: shaken_client.py DIRECTORY_URL TOKEN_URL API_TOKEN CRL_URL
"""

import sys
from pathlib import Path

import requests
from acme_core.client import AcmeClient
from acme_core.keys import AcmeKeyManager
from stir_shaken_acme.certificates import (
    ShakenCertificateManager,
    ShakenCertificatePolicy,
    ShakenSubject,
)
from stir_shaken_acme.issuer import StirShakenIssuer
from stir_shaken_acme.stipa import StipaToken
from stir_shaken_acme.tnauth import TnAuthList

directory, token_url, api_token, crl_url = sys.argv[1:]


def local(session):
    session.trust_env = False
    session.verify = "data/tls-ca.pem"
    return session


class TokenAuthority:
    def request_validated_token(self, tkvalue, fingerprint):
        atc = {"tktype": "TNAuthList", "tkvalue": tkvalue, "fingerprint": fingerprint}
        session = local(requests.Session())
        answer = session.post(token_url, json={"atc": atc}, auth=("", api_token))
        answer.raise_for_status()
        return StipaToken(answer.json()["token"], crl_url, "", "", 0)


keys = AcmeKeyManager(Path("account.key"), "test")
client = AcmeClient(directory, keys, Path("account.json"))
local(client.session)
subject = ShakenSubject("US", "DC", "Washington", "north", "SHAKEN 100A", "Voice")
policy = ShakenCertificatePolicy(subject, TnAuthList("100A").der(), crl_url, 21)
manager = ShakenCertificateManager(policy)
issuer = StirShakenIssuer(client, TokenAuthority(), manager, 1, 60, "base64")
print(issuer.issue("100A").chain_pem, end="")
