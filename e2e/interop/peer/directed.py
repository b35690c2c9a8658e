"""The BFD Reverse Path TLV (RFC 9612) and the Reply Path TLV (RFC 7110), and their rules."""

import struct
from dataclasses import dataclass
from enum import IntEnum

from commands import Command
from echo_checks import describe
from events import require
from frames import Datagram, Label, parse_labels
from packets import ECHO_SIZE, MODE_SPECIFIED_PATH, Code, Message, Tlvs, TlvType, tlv
from path_fec import (
    MULTICAST_FECS,
    Path,
    decode_path,
    encode_path,
    has_right_size,
    parse_optional_path,
    parse_path,
    path_text,
    reserved_is_zero,
    tunnel_flags,
)

REPLY_PATH, REVERSE_PATH = 21, 16384
SUB_TLV_LIMIT = 128  # RFC 9612 3.1
BOTH_FLAGS = 3  # A and B of RFC 7110 4.2, or S and P of 4.3.1
REFUSALS = Code.INAPPROPRIATE_FEC, Code.NO_REVERSE_PATH
PATH_KEYS = {
    "reverse_path", "reverse_path_copies", "reverse_path_length",
    "reply_path", "reply_path_code", "reply_path_flags",
}  # fmt: skip


class PathCode(IntEnum):
    """Reply Path return codes, RFC 7110 4.2."""

    MALFORMED = 1
    NOT_UNDERSTOOD = 2
    AS_SPECIFIED = 3
    OTHER_LSP = 4
    ROUTED = 5


@dataclass(frozen=True)
class ReplyPath:
    code: int
    flags: int
    path: Path

    def __bytes__(self) -> bytes:
        return tlv(REPLY_PATH, struct.pack("!HH", self.code, self.flags) + encode_path(self.path))


def parse_known_path(text: str) -> tuple[Path, tuple[Label, ...]]:
    name, labels = text.split("=")
    if not (path := parse_path(name)):
        raise ValueError("a known path needs a FEC")
    return path, parse_labels(labels)


def reverse_path(m: Message) -> Path | None:
    value = m.tlvs.first(REVERSE_PATH)
    return None if value is None else decode_path(value)


def reply_path(m: Message) -> ReplyPath | None:
    value = m.tlvs.first(REPLY_PATH) or b""
    if len(value) < 4:
        return None
    code, flags = struct.unpack_from("!HH", value)
    return ReplyPath(code, flags, decode_path(value[4:]))


def is_multicast(path: Path) -> bool:
    return any(fec.kind in MULTICAST_FECS for fec in path)


def came_on_lsp(d: Datagram, m: Message) -> bool:
    """Whether a reply took a specified path. In other modes, labels are just how IP is routed."""
    specified = m.header.reply_mode == MODE_SPECIFIED_PATH or reply_path(m) is not None
    return specified and d.on_lsp()


def path_tlvs(command: Command) -> bytes:
    data = b""
    if (path := parse_optional_path(command.text("reverse_path", "none"))) is not None:
        value = encode_path(path) * command.number("reverse_path_copies", 12, 1)
        data += tlv(REVERSE_PATH, value, command.optional("reverse_path_length", 16))
    if (path := parse_optional_path(command.text("reply_path", "none"))) is not None:
        code, flags = command.number("reply_path_code", 16, 0), command.number("reply_path_flags", 16, 0)
        data += bytes(ReplyPath(code, flags, path))
    return data


def describe_directed(d: Datagram, m: Message) -> dict[str, object]:
    reply = reply_path(m)
    return {
        **describe(d, m),
        "reverse_path": path_text(reverse_path(m)),
        "reply_path": reply and path_text(reply.path),
        "reply_path_code": reply and reply.code,
        "reply_path_flags": reply and reply.flags,
    }


def check_reverse_path(m: Message) -> bool:
    """Check a request's TLV 16384, if any, and say whether it is well formed."""
    if (value := m.tlvs.first(REVERSE_PATH)) is None:
        return True
    path, section = decode_path(value), "RFC 9612 3.1"
    require(not is_multicast(path), "reverse-path-multicast", section, value.hex())
    ok = require(m.discriminator is not None, "reverse-path-without-discriminator", section, "no TLV 15")
    ok &= require(len(path) <= SUB_TLV_LIMIT, "reverse-path-limit", section, f"{len(path)} sub-TLVs")
    return ok & _check_sub_tlvs(value, "BFD Reverse Path", section)


def check_reply_path(m: Message) -> bool:
    """Check a request's TLV 21, which it has, and say whether it is well formed."""
    mode, section = m.header.reply_mode, "RFC 7110 4.2"
    require(mode == MODE_SPECIFIED_PATH, "reply-path-mode", "RFC 7110 5.1", str(mode))
    if (asked := _read_reply_path(m)) is None:
        return False
    require(not asked.code, "reply-path-return-code", section, f"{asked.code} in a request")
    require(asked.flags < BOTH_FLAGS, "reply-path-flags", section, hex(asked.flags))
    clash = any(tunnel_flags(fec) == BOTH_FLAGS for fec in asked.path)
    return asked.flags & BOTH_FLAGS != BOTH_FLAGS and not clash


def check_directed_answer(d: Datagram, m: Message, sent: Datagram) -> None:
    """Check an echo reply against the two TLVs of the request that it answers."""
    if len(sent.payload) < ECHO_SIZE:
        return
    request, code, section = Message(sent.payload), m.header.return_code, "RFC 9612 3.1"
    if code in REFUSALS:
        require(not m.header.return_subcode, "reply-subcode", "RFC 8029 3.1", str(m.header.return_subcode))
        for kind, name in ((TlvType.DISCRIMINATOR, "discriminator"), (REVERSE_PATH, "reverse-path")):
            got = m.tlvs.first(kind)
            copied = got is not None and got == request.tlvs.first(kind)
            require(copied, f"refusal-{name}", section, f"code {code} without the received TLV {int(kind)}")
    if code == Code.EGRESS and (path := reverse_path(request)) is not None:
        fit = request.discriminator is not None and not is_multicast(path)
        require(fit, "reverse-path-accepted", section, "code 3 despite a multicast FEC or no TLV 15")
    if m.tlvs.first(REPLY_PATH) is not None:
        _check_way_taken(d, m, reply_path(request))
    elif code not in (Code.MALFORMED, Code.NOT_UNDERSTOOD):  # RFC 7110 5.2: it may not know the TLV
        wanted = request.tlvs.first(REPLY_PATH) is not None or request.header.reply_mode == MODE_SPECIFIED_PATH
        require(not wanted, "reply-path-missing", "RFC 7110 4.2", f"in a reply with code {code}")


def _check_way_taken(d: Datagram, m: Message, asked: ReplyPath | None) -> None:
    if (told := _read_reply_path(m)) is None:
        return
    on_lsp = d.on_lsp()
    if told.code == PathCode.AS_SPECIFIED:  # a request that names no LSP may be met by routing
        true = on_lsp or asked is None or bool(asked.flags) or not asked.path
    elif told.code in (PathCode.OTHER_LSP, PathCode.ROUTED):
        true = on_lsp == (told.code == PathCode.OTHER_LSP)
    else:
        true = told.code in (PathCode.MALFORMED, PathCode.NOT_UNDERSTOOD) or told.code >= 0xFFFC
    way = "on an LSP" if on_lsp else "routed"
    require(true, "reply-path-return-code", "RFC 7110 4.2", f"{told.code}, {way}")
    require(bool(told.path) == on_lsp, "reply-path-fecs", "RFC 7110 5.3", f"{len(told.path)} FECs, {way}")


def _read_reply_path(m: Message) -> ReplyPath | None:
    """None if TLV 21 is malformed."""
    value, section = m.tlvs.first(REPLY_PATH) or b"", "RFC 7110 4.2"
    whole = require(len(value) >= 4, "tlv-length", section, f"type 21, length {len(value)}")
    return reply_path(m) if whole and _check_sub_tlvs(value[4:], "Reply Path", section) else None


def _check_sub_tlvs(value: bytes, where: str, section: str) -> bool:
    run = Tlvs(value)
    ok = require(not run.overrun, "tlv-length", section, f"overruns the {where}")
    ok &= require(not run.bad_padding, "tlv-padding", "RFC 8029 3", f"in the {where}")
    for fec in dict.fromkeys(decode_path(value)):
        detail = f"{fec} in the {where}"
        if require(has_right_size(fec), "fec-length", section, detail):
            require(reserved_is_zero(fec), "fec-reserved", section, detail)
            require(tunnel_flags(fec) != BOTH_FLAGS, "tunnel-flags", "RFC 7110 4.3.1", detail)
        else:
            ok = False
    return ok
