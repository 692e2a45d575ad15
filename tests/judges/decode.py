"""Decodes the DER on standard input with pyasn1, and prints what it says as JSON.

Usage: decode.py list|certificate
"""

import json
import sys

from pyasn1.codec.der import decoder, encoder
from pyasn1_alt_modules import rfc5280, rfc8226, rfc9118


def strictly(der, spec):
    value, rest = decoder.decode(der, asn1Spec=spec)
    assert not rest, "bytes follow the value"
    assert encoder.encode(value) == der, "not the distinguished encoding"
    return value


def entries(der):
    found = []
    for entry in strictly(der, rfc8226.TNAuthorizationList()):
        kind, value = entry.getName(), entry.getComponent()
        if kind == "range":
            start, count = str(value["start"]), int(value["count"])
            assert int(start) + count < 10 ** len(start), "breaks the range rule"
            found.append(f"{start}+{count}")
        else:
            found.append(f"spc:{value}" if kind == "spc" else str(value))
    return found


def claims(der, spec):
    fields = strictly(der, spec)
    found = {}
    for name, value in fields.items():
        if value.isValue and name == "permittedValues":
            found[name] = {str(pair[0]): [str(v) for v in pair[1]] for pair in value}
        elif value.isValue:
            found[name] = [str(claim) for claim in value]
    return found


def certificate(der):
    body = strictly(der, rfc5280.Certificate())["tbsCertificate"]
    found = {"serial_bits": int(body["serialNumber"]).bit_length()}
    for extension in body["extensions"]:
        oid, value = extension["extnID"], bytes(extension["extnValue"])
        if oid == rfc8226.id_pe_TNAuthList:
            found["tn_auth_list"] = entries(value)
        elif oid == rfc8226.id_pe_JWTClaimConstraints:
            found["claims"] = claims(value, rfc8226.JWTClaimConstraints())
        elif oid == rfc9118.id_pe_eJWTClaimConstraints:
            spec = rfc9118.EnhancedJWTClaimConstraints()
            found["enhanced_claims"] = claims(value, spec)
        elif oid == rfc5280.id_ce_basicConstraints:
            found["ca"] = bool(strictly(value, rfc5280.BasicConstraints())["cA"])
        elif oid == rfc5280.id_pe_authorityInfoAccess:
            for access in strictly(value, rfc5280.AuthorityInfoAccessSyntax()):
                if access["accessMethod"] == rfc8226.id_ad_stirTNList:
                    found["tn_list_url"] = str(access["accessLocation"].getComponent())
    return found


reader = {"list": entries, "certificate": certificate}[sys.argv[1]]
print(json.dumps(reader(sys.stdin.buffer.read())))
