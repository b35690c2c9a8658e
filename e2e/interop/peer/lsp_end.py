"""What an egress and a tail share: the headers on the LSP, and the answer to a ping."""

from collections.abc import Iterable

from events import require
from fec import Fec
from frames import Address, Datagram, Label
from packets import ECHO_REPLY, PAD_COPY, PING_PORT, Code, Echo, Message, TlvType, ntp_time, tlv

WELL_KNOWN_LABELS = (0, 1, 2)  # explicit nulls and Router Alert, RFC 8029 4.4 step 4


def check_carrier(d: Datagram, labels: tuple[Label, ...], traffic: str, section: str) -> None:
    source = d.source
    routable = not (
        source.is_loopback or source.is_unspecified or source.is_multicast or source.is_link_local
    )
    require(routable, f"{traffic}-source", section, str(source))
    require(d.has_lsp_destination(), f"{traffic}-destination", section, str(d.destination))
    require(d.ip_ttl == 1, f"{traffic}-ip-ttl", section, str(d.ip_ttl))
    if d.label_values() != [label.value for label in labels]:
        return
    for position, (got, given) in enumerate(zip(d.labels, labels)):
        if given.ttl is not None:
            good = got.ttl == given.ttl
        elif position:
            good = got.ttl != 0
        elif traffic == "request":  # a lone label is also the innermost one
            good = got.ttl == 255 or (got.ttl == 1 and len(d.labels) == 1)
        else:
            good = got.ttl not in (0, 1)
        require(good, f"{traffic}-label-ttl", section, f"label {got.value}, TTL {got.ttl}")


def judge(
    d: Datagram,
    m: Message,
    labels: tuple[Label, ...],
    fec: Fec | None,
    tlv_types: Iterable[int],
    fec_types: Iterable[int],
) -> tuple[int, int, bytes]:
    """The return code, the subcode and any Errored TLVs for a well-formed request, RFC 8029 4.4."""
    known = [*fec_types, fec.kind] if fec else [*fec_types]
    errored = m.tlvs.not_among(tlv_types)
    if unknown_fecs := m.fecs.not_among(known):
        errored += tlv(TlvType.FEC_STACK, unknown_fecs)
    if errored:
        return Code.NOT_UNDERSTOOD, 0, tlv(TlvType.ERRORED, errored)
    got, expected = d.label_values(), [label.value for label in labels]
    for position, label in enumerate(got):
        if label not in (*expected, *WELL_KNOWN_LABELS):
            return Code.NO_LABEL_ENTRY, min(len(got) - position, 255), b""
    fecs = [Fec(*item) for item in m.fecs.items if item[0] in known]
    if fecs[-1:] != [fec]:  # depth 1 is the bottom of the stack
        return Code.NO_MAPPING, 1, b""
    if len(fecs) > 1:
        return Code.NO_MAPPING, 2, b""
    return Code.EGRESS if got == expected else Code.WRONG_LABEL, 1, b""


def reply_to(
    d: Datagram, m: Message, address: Address, code: int, subcode: int, tlvs: bytes, ip_options: str
) -> Datagram:
    """RFC 8029 4.5."""
    header = Echo(
        message_type=ECHO_REPLY,
        reply_mode=m.header.reply_mode,
        return_code=int(code),
        return_subcode=subcode,
        handle=m.header.handle,
        sequence=m.header.sequence,
        timestamp_sent=m.header.timestamp_sent,
        timestamp_received=ntp_time(d.arrived),
    )
    pad = m.tlvs.first(TlvType.PAD)
    if pad and pad[0] == PAD_COPY:
        tlvs += tlv(TlvType.PAD, pad)
    return Datagram(
        address,
        d.source,
        PING_PORT,
        d.source_port,
        255,
        bytes(header) + tlvs,
        tos=(m.tlvs.first(TlvType.REPLY_TOS) or b"\0")[0],
        ip_options=ip_options,
    )
