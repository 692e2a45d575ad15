"""Just enough DER to ask OCSP about a number and to read a TN list."""

from collections.abc import Iterator

SEQUENCE, OCTET_STRING, IA5_STRING = 0x30, 0x04, 0x16
_ONE = 0xA2
# 1.3.6.1.5.5.7.48.1.10
_TN_QUERY = bytes.fromhex("06092b060105050730010a")


def with_tn_query(request: bytes, number: int) -> bytes:
    """A plain OCSP request about one certificate, with a TNQuery beside it."""
    cert_id = request
    # OCSPRequest, TBSRequest, requestList, Request.
    for _ in range(4):
        _, cert_id = next(_values(cert_id))
    extension = _encode(SEQUENCE, _TN_QUERY + _encode(OCTET_STRING, _number(number)))
    request = cert_id + _encode(0xA0, _encode(SEQUENCE, extension))
    for _ in range(4):
        request = _encode(SEQUENCE, request)
    return request


def single_entry(number: int) -> bytes:
    """The entry by which a TN list gives a number that has no neighbours."""
    return _encode(_ONE, _number(number))


def list_ranges(tn_list: bytes) -> Iterator[range]:
    for tag, entry in _values(next(_values(tn_list))[1]):
        _, content = next(_values(entry))
        if tag == _ONE:
            yield range(int(content), int(content) + 1)
        else:
            (_, start), (_, count) = _values(content)
            yield range(int(start), int(start) + int.from_bytes(count))


def _number(number: int) -> bytes:
    return _encode(IA5_STRING, b"%d" % number)


def _encode(tag: int, content: bytes) -> bytes:
    length = len(content).to_bytes((len(content).bit_length() + 7) // 8 or 1)
    prefix = [tag] if len(content) < 0x80 else [tag, 0x80 | len(length)]
    return bytes(prefix) + length + content


def _values(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        tag, length, at = data[at], data[at + 1], at + 2
        if length & 0x80:
            end = at + (length & 0x7F)
            length, at = int.from_bytes(data[at:end]), end
        yield tag, data[at : at + length]
        at += length
