"""Rules that the receiver of LSP Ping messages can check, and their report."""

from events import require
from fec import SIZES, Fec
from frames import Datagram
from packets import (
    ECHO_REPLY,
    ECHO_REQUEST,
    ECHO_SIZE,
    FLAG_TTL_EXPIRED,
    FLAGS_DEFINED,
    MODE_CONTROL_CHANNEL,
    MODE_NO_REPLY,
    MODE_ROUTER_ALERT,
    PAD_COPY,
    PAD_DROP,
    PING_PORT,
    Code,
    Message,
    TlvType,
    field_values,
    ntp_time,
)
from sr_fec import PREFIX_SIZES, check_prefix

CLOCK_TOLERANCE = 60 * 2**32  # both ends read one machine's clock
FOUR_OCTET_TLVS = {
    TlvType.VENDOR: "RFC 8029 3.6",
    TlvType.REPLY_TOS: "RFC 8029 3.9",
    TlvType.DISCRIMINATOR: "RFC 5884 6.1",
}


def read_echo(d: Datagram) -> Message | None:
    whole = require(len(d.payload) >= ECHO_SIZE, "echo-length", "RFC 8029 3", d.payload.hex())
    return Message(d.payload) if whole else None


def describe(d: Datagram, m: Message) -> dict[str, object]:
    return {
        **d.describe(),
        **field_values(m.header),
        "tlv_types": [kind for kind, _ in m.tlvs.items],
        "tlvs": [{"type": kind, "value": value.hex()} for kind, value in m.tlvs.items],
        "fecs": [str(Fec(*item)) for item in m.fecs.items],
        "errored_types": [kind for kind, _ in m.errored.items],
        "discriminator": m.discriminator,
    }


def check_request(d: Datagram, m: Message, last_mode: int = MODE_CONTROL_CHANNEL) -> bool:
    """Check an echo request and say whether it is well formed."""
    h = m.header
    require(d.ip_options != "router-alert", "router-alert", "RFC 9570 4", "in a request")
    require(h.reply_mode != MODE_ROUTER_ALERT, "reply-mode-3", "RFC 9570 2.2", "in a request")
    require(1 <= h.reply_mode <= last_mode, "reply-mode", "RFC 8029 3", str(h.reply_mode))
    codes = h.return_code, h.return_subcode
    require(codes == (0, 0), "request-return-code", "RFC 8029 4.3", str(codes))
    require(not h.timestamp_received, "timestamp", "RFC 8029 4.3", "received time in a request")
    _check_clock(h.timestamp_sent, d)
    formed = _check_format(m, ECHO_REQUEST)
    formed &= require(m.fecs.items, "fec-stack-missing", "RFC 8029 4.3", "no FEC")
    for kind, value in m.fecs.items:
        if kind in PREFIX_SIZES:
            formed &= check_prefix(kind, value)
    return formed


def check_reply(d: Datagram, m: Message, on_lsp: bool = False) -> None:
    """Check an echo reply by itself."""
    h = m.header
    _check_format(m, ECHO_REPLY)
    _check_clock(h.timestamp_received, d)
    require(d.source_port == PING_PORT, "reply-source-port", "RFC 8029 4.5", str(d.source_port))
    if on_lsp:
        require(d.ip_ttl == 1, "reply-ip-ttl", "RFC 7110 5.3", str(d.ip_ttl))
        for label in d.labels[:1]:
            require(label.ttl == 255, "reply-label-ttl", "RFC 7110 5.3", str(label.ttl))
    else:
        require(d.ip_ttl == 255, "reply-ip-ttl", "RFC 8029 4.5", str(d.ip_ttl))
    require(not h.global_flags & FLAG_TTL_EXPIRED, "echo-flags", "RFC 8029 3", "T in a reply")
    require(h.return_code, "reply-return-code", "RFC 8029 4.5", "code 0")
    if h.return_code in (Code.MALFORMED, Code.NOT_UNDERSTOOD):
        require(not h.return_subcode, "reply-subcode", "RFC 8029 4.4", str(h.return_subcode))
    if h.return_code == Code.NOT_UNDERSTOOD:
        require(m.errored.items, "reply-errored-tlvs", "RFC 8029 4.4", "code 2 names no TLV")


def check_answer(d: Datagram, m: Message, sent: Datagram, on_lsp: bool = False) -> None:
    """Check an echo reply against the request that it answers."""
    target = d.destination, d.destination_port
    address, section = (sent.destination, "RFC 7110 5.3") if on_lsp else (sent.source, "RFC 8029 4.5")
    require(target == (address, sent.source_port), "reply-destination", section, f"{target[0]} port {target[1]}")
    if len(sent.payload) < ECHO_SIZE:
        return
    request = Message(sent.payload)
    for name in ("handle", "sequence", "timestamp_sent"):
        copied = m.header.getfieldval(name) == request.header.getfieldval(name)
        require(copied, "reply-not-copied", "RFC 8029 4.5", name)
    mode = request.header.reply_mode
    require(mode != MODE_NO_REPLY, "reply-unwanted", "RFC 8029 3", "reply mode was 1")
    if mode != MODE_ROUTER_ALERT:  # RFC 9570 5 lets the old mode go on working
        require(d.ip_options != "router-alert", "router-alert", "RFC 9570 4", "in a reply")
    if m.header.return_code in (Code.MALFORMED, Code.NOT_UNDERSTOOD):
        return
    pad = request.tlvs.first(TlvType.PAD)
    if pad and pad[0] in (PAD_DROP, PAD_COPY):
        expected = pad if pad[0] == PAD_COPY else None
        require(m.tlvs.first(TlvType.PAD) == expected, "reply-pad", "RFC 8029 3.5", f"action {pad[0]}")
    if tos := request.tlvs.first(TlvType.REPLY_TOS):
        require(d.tos == tos[0], "reply-tos", "RFC 8029 3.9", f"{d.tos}, asked for {tos[0]}")


def _check_clock(timestamp: int, d: Datagram) -> None:
    near = abs(timestamp - ntp_time(d.arrived)) < CLOCK_TOLERANCE
    require(near, "timestamp", "RFC 8029 3", f"{timestamp:#x} is not now in NTP format")


def _check_format(m: Message, message_type: int) -> bool:
    h = m.header
    require(not h.global_flags & ~FLAGS_DEFINED, "echo-flags", "RFC 8029 3", hex(h.global_flags))
    ok = require(h.version == 1, "echo-version", "RFC 8029 3", str(h.version))
    ok &= require(h.message_type == message_type, "echo-type", "RFC 8029 3", str(h.message_type))
    for where, run in (("message", m.tlvs), ("FEC stack", m.fecs), ("Errored TLVs", m.errored)):
        ok &= require(not run.overrun, "tlv-length", "RFC 8029 3", f"overruns the {where}")
        ok &= require(not run.bad_padding, "tlv-padding", "RFC 8029 3", f"in the {where}")
    for kind, value in m.tlvs.items:
        detail = f"type {kind}, length {len(value)}"
        if kind in FOUR_OCTET_TLVS:
            ok &= require(len(value) == 4, "tlv-length", FOUR_OCTET_TLVS[TlvType(kind)], detail)
        elif kind == TlvType.PAD:
            ok &= require(value, "tlv-length", "RFC 8029 3.5", detail)
    for kind, value in m.fecs.items:
        if kind in SIZES:
            fec, section = Fec(kind, value), f"RFC 8029 3.2.{kind}"
            ok &= require(len(value) == SIZES[kind], "fec-length", section, str(fec))
            ok &= require(fec.reserved_is_zero(), "fec-reserved", section, value.hex())
    ok &= require(m.discriminator != 0, "discriminator-tlv-zero", "RFC 5880 6.8.1", "TLV 15")
    return ok
