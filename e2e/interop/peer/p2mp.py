"""What RFC 6425 adds to LSP Ping: FECs, the responder and jitter TLVs, and their rules."""

import struct
from ipaddress import ip_address

from commands import Command
from echo_checks import describe
from events import require
from fec import FAMILIES, MLDP_KINDS, RSVP_P2MP_LAYERS, Fec
from frames import Address, Datagram
from packets import Message, Tlvs, tlv
from sr_fec import SR_TREE, check_tree_reserved, tree_text

DOWNSTREAM_MAPPING, RESPONDER, JITTER, DETAILED_MAPPING = 2, 11, 12, 20
P2MP_TLVS = DOWNSTREAM_MAPPING, RESPONDER, JITTER, DETAILED_MAPPING
P2MP_FECS = *RSVP_P2MP_LAYERS, *MLDP_KINDS.values(), SR_TREE
P2MP_KEYS = {"responder", "responder_kind", "jitter_ms"}

EGRESS_RESPONDERS, NODE_RESPONDERS = {4: 1, 6: 2}, {4: 3, 6: 4}  # by IP version, RFC 6425 3.2
RESPONDER_SIZES = {1: 4, 2: 16, 3: 4, 4: 16}


def p2mp_tlvs(command: Command) -> bytes:
    data = b""
    egress = command.text("responder_kind", "node", ("node", "egress")) == "egress"
    if "responder" in command:
        address = ip_address(command.text("responder"))
        kind = (EGRESS_RESPONDERS if egress else NODE_RESPONDERS)[address.version]
        data += tlv(RESPONDER, tlv(kind, address.packed))
    if "jitter_ms" in command:
        data += tlv(JITTER, command.number("jitter_ms", 32).to_bytes(4, "big"))
    return data


def fec_text(fec: Fec) -> str | None:
    """The text form; None unless it is a well-formed FEC of RFC 6425 3.1 or RFC 9961."""
    value = fec.value
    if fec.kind == SR_TREE:
        return tree_text(value)
    if layer := RSVP_P2MP_LAYERS.get(fec.kind):
        if len(value) == len(layer()):
            f = layer(value)
            return f"rsvp-p2mp,{f.p2mp},{f.tunnel},{f.extended},{f.sender},{f.lsp}"
    elif fec.kind in MLDP_KINDS.values() and len(value) >= 3:
        family, size = struct.unpack_from("!HB", value)
        root, length, opaque = value[3 : 3 + size], value[3 + size : 5 + size], value[5 + size :]
        if (family, size) in ((FAMILIES[4], 4), (FAMILIES[6], 16)) and length == struct.pack("!H", len(opaque)):
            name = next(name for name, kind in MLDP_KINDS.items() if kind == fec.kind)
            return f"{name},{ip_address(root)},{opaque.hex()}"
    return None


def jitter_ms(m: Message) -> int | None:
    value = m.tlvs.first(JITTER) or b""
    return int.from_bytes(value, "big") if len(value) == 4 else None


def responder(m: Message) -> tuple[str, Address] | None:
    """The first sub-TLV alone counts, and none is as no TLV (RFC 6425 3.2)."""
    for kind, value in Tlvs(m.tlvs.first(RESPONDER) or b"").items[:1]:
        if RESPONDER_SIZES.get(kind) == len(value):
            return "egress" if kind in EGRESS_RESPONDERS.values() else "node", ip_address(value)
    return None


def nobody_may_answer(m: Message) -> bool:
    """An Egress Address responder with a multicast LDP or an SR FEC, RFC 6425 3.2.1 and RFC 9961 3.1.1."""
    named = responder(m)
    leaves_unknown = any(kind in (*MLDP_KINDS.values(), SR_TREE) for kind, _ in m.fecs.items)
    return leaves_unknown and named is not None and named[0] == "egress"


def describe_p2mp(d: Datagram, m: Message) -> dict[str, object]:
    kind, address = responder(m) or (None, None)
    return {
        **describe(d, m),
        "monotonic": d.monotonic(),
        "fecs": [fec_text(Fec(*item)) or str(Fec(*item)) for item in m.fecs.items],
        "responder": address and str(address),
        "responder_kind": kind,
        "jitter_ms": jitter_ms(m),
    }


def check_p2mp_request(m: Message) -> bool:
    """Check what RFC 6425 adds to a request and say whether that is well formed."""
    fecs = [Fec(*item) for item in m.fecs.items if item[0] in P2MP_FECS]
    require(len(fecs) == 1, "fec-not-p2mp", "RFC 6425 3.1", f"{len(fecs)} multipoint FECs")
    require(m.tlvs.first(DOWNSTREAM_MAPPING) is None, "downstream-mapping", "RFC 6425 3.5", "TLV 2")
    require(not nobody_may_answer(m), "responder-mldp", "RFC 6425 3.2.1", "an egress address")
    ok = True
    for fec in fecs:
        if not require(fec_text(fec), "fec-length", "RFC 6425 3.1", str(fec)):
            ok = False
        elif fec.kind == SR_TREE:
            check_tree_reserved(fec.value)
        elif fec.kind in RSVP_P2MP_LAYERS:
            f = RSVP_P2MP_LAYERS[fec.kind](fec.value)
            ok &= require(f.zero1 == f.zero2 == 0, "fec-reserved", "RFC 6425 3.1.1", fec.value.hex())
    if (value := m.tlvs.first(JITTER)) is not None:
        ok &= require(len(value) == 4, "tlv-length", "RFC 6425 3.3", f"type 12, length {len(value)}")
    if value := m.tlvs.first(RESPONDER):
        ok &= require(responder(m) and not Tlvs(value).overrun, "responder-format", "RFC 6425 3.2", value.hex())
    return ok
