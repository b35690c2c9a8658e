"""The FECs that name a return path, and paths: runs of them joined by "+"."""

import struct
from ipaddress import ip_address

from fec import SIZES, Fec, parse_fec
from p2mp import P2MP_FECS, fec_text
from packets import Tlvs, tlv
from sr_fec import SR_PREFIXES

Path = tuple[Fec, ...]

STATIC_LSP, STATIC_TUNNEL = 22, 28
TUNNELS = {4: 26, 6: 27}  # by IP version
RFC_7110_FECS = *TUNNELS.values(), STATIC_TUNNEL
MULTICAST_FECS = P2MP_FECS  # RFC 6425 3.1
LAYOUTS = {
    STATIC_LSP: struct.Struct("!I4sHHI4sH2x"),  # RFC 6426 2.3.1
    26: struct.Struct("!4sHH4s4s"),  # RFC 7110 4.3.1
    27: struct.Struct("!16sHH16s16s"),  # RFC 7110 4.3.2
    STATIC_TUNNEL: struct.Struct("!I4sI4sHHH2x"),  # RFC 7110 4.3.3
    34: struct.Struct("!4sBB2x"),  # RFC 8287 5.1, RFC 8690 4.1
    35: struct.Struct("!16sBB2x"),  # RFC 8287 5.2, RFC 8690 4.2
}
PATH_SIZES = SIZES | {kind: layout.size for kind, layout in LAYOUTS.items()}


def parse_path(text: str) -> Path:
    try:
        return () if text == "empty" else tuple(_parse(item) for item in text.split("+"))
    except struct.error as error:
        raise ValueError(f"a number out of range in {text!r}") from error


def parse_optional_path(text: str) -> Path | None:
    return None if text == "none" else parse_path(text)


def _parse(text: str) -> Fec:
    fields: tuple[int | bytes, ...]
    match text.split(","):
        case ["rsvp-tunnel", endpoint, tunnel, extended, sender, *flags] if len(flags) < 2:
            a, b, c = (ip_address(address) for address in (endpoint, extended, sender))
            if not a.version == b.version == c.version:
                raise ValueError(f"mixed families in {text!r}")
            kind = TUNNELS[a.version]
            fields = a.packed, int(flags[0]) if flags else 0, int(tunnel), b.packed, c.packed
        case ["static", source_global, source, source_tunnel, lsp, far_global, far, far_tunnel]:
            a, b = ip_address(source), ip_address(far)
            if not a.version == b.version == 4:
                raise ValueError(f"a node ID is not of 32 bits in {text!r}")
            kind, near = STATIC_LSP, (int(source_global), a.packed, int(source_tunnel), int(lsp))
            fields = *near, int(far_global), b.packed, int(far_tunnel)
        case _:
            return parse_fec(text)
    return Fec(kind, LAYOUTS[kind].pack(*fields))


def path_text(path: Path | None) -> list[str] | None:
    return None if path is None else [_text(fec) for fec in path]


def _text(fec: Fec) -> str:
    if fec.kind not in LAYOUTS or fec.kind == STATIC_TUNNEL or not has_right_size(fec):
        return fec_text(fec) or str(fec)
    f = [str(ip_address(v) if isinstance(v, bytes) else v) for v in LAYOUTS[fec.kind].unpack(fec.value)]
    if fec.kind == STATIC_LSP:
        return ",".join(["static", *f])
    if fec.kind in SR_PREFIXES.values():
        return f"sr,{f[0]}/{f[1]},{f[2]}"
    return ",".join(["rsvp-tunnel", f[0], *f[2:], *([f[1]] if f[1] != "0" else [])])


def encode_path(path: Path) -> bytes:
    return b"".join(tlv(fec.kind, fec.value) for fec in path)


def decode_path(data: bytes) -> Path:
    return tuple(Fec(*item) for item in Tlvs(data).items)


def has_right_size(fec: Fec) -> bool:
    return PATH_SIZES.get(fec.kind, len(fec.value)) == len(fec.value)


def tunnel_flags(fec: Fec) -> int:
    """S and P of RFC 7110 4.3.1, in a FEC of the right size; 0 if it has no flags."""
    if fec.kind not in RFC_7110_FECS:
        return 0
    return int(LAYOUTS[fec.kind].unpack(fec.value)[-1 if fec.kind == STATIC_TUNNEL else 1])


def reserved_is_zero(fec: Fec) -> bool:
    """For a FEC of the right size."""
    if layout := LAYOUTS.get(fec.kind):
        return layout.pack(*layout.unpack(fec.value)) == fec.value and tunnel_flags(fec) < 4
    return fec.reserved_is_zero()
