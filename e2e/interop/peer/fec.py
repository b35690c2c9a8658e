"""Target FEC Stack sub-TLVs (RFC 8029 3.2.1 to 3.2.4, RFC 6425 3.1) and their text form."""

import struct
from dataclasses import dataclass
from ipaddress import ip_address, ip_interface

from scapy.fields import ByteField, IntField, IP6Field, IPField, ShortField
from scapy.packet import Packet

from sr_fec import prefix_fec, tree_fec


class LdpV4(Packet):
    fields_desc = [IPField("prefix", "0.0.0.0"), ByteField("bits", 32)]


class LdpV6(Packet):
    fields_desc = [IP6Field("prefix", "::"), ByteField("bits", 128)]


class RsvpV4(Packet):
    fields_desc = [
        IPField("endpoint", "0.0.0.0"),
        ShortField("zero1", 0),
        ShortField("tunnel", 0),
        IPField("extended", "0.0.0.0"),
        IPField("sender", "0.0.0.0"),
        ShortField("zero2", 0),
        ShortField("lsp", 0),
    ]


class RsvpV6(Packet):
    fields_desc = [
        IP6Field("endpoint", "::"),
        ShortField("zero1", 0),
        ShortField("tunnel", 0),
        IP6Field("extended", "::"),
        IP6Field("sender", "::"),
        ShortField("zero2", 0),
        ShortField("lsp", 0),
    ]


class RsvpP2mpV4(Packet):
    fields_desc = [IntField("p2mp", 0), *RsvpV4.fields_desc[1:]]


class RsvpP2mpV6(Packet):
    """44 octets: RFC 6425 3.1.1.2 with erratum 3306."""

    fields_desc = [IntField("p2mp", 0), *RsvpV6.fields_desc[1:]]


RSVP_P2MP_LAYERS: dict[int, type[Packet]] = {17: RsvpP2mpV4, 18: RsvpP2mpV6}
MLDP_KINDS = {"mldp": 19, "mldp-mp2mp": 20}
FAMILIES = {4: 1, 6: 2}  # IANA address family numbers, by IP version
LAYERS: dict[int, type[Packet]] = {1: LdpV4, 2: LdpV6, 3: RsvpV4, 4: RsvpV6}
SIZES = {kind: len(layer()) for kind, layer in LAYERS.items()}


@dataclass(frozen=True)
class Fec:
    kind: int
    value: bytes

    def layer(self) -> Packet | None:
        """The decoded value, or None for an unknown type or a wrong size."""
        if SIZES.get(self.kind) != len(self.value):
            return None
        return LAYERS[self.kind](self.value)

    def reserved_is_zero(self) -> bool:
        f = self.layer()
        return not isinstance(f, (RsvpV4, RsvpV6)) or f.zero1 == f.zero2 == 0

    def __str__(self) -> str:
        f = self.layer()
        if f is None:
            return f"raw,{self.kind},{self.value.hex()}"
        if isinstance(f, (LdpV4, LdpV6)):
            return f"ldp,{f.prefix}/{f.bits}"
        return f"rsvp,{f.endpoint},{f.tunnel},{f.extended},{f.sender},{f.lsp}"


def parse_fec(text: str) -> Fec:
    match text.split(","):
        case ["ldp", prefix]:
            net = ip_interface(prefix)
            kind = 1 if net.version == 4 else 2
            return Fec(kind, bytes(LAYERS[kind](prefix=str(net.ip), bits=net.network.prefixlen)))
        case ["rsvp", endpoint, tunnel, extended, sender, lsp]:
            versions = {ip_address(a).version for a in (endpoint, extended, sender)}
            if len(versions) != 1 or not all(0 <= int(n) < 2**16 for n in (tunnel, lsp)):
                raise ValueError(f"mixed families or an ID out of range in {text!r}")
            kind = 3 if versions == {4} else 4
            layer = LAYERS[kind](
                endpoint=endpoint, tunnel=int(tunnel), extended=extended, sender=sender, lsp=int(lsp)
            )
            return Fec(kind, bytes(layer))
        case ["rsvp-p2mp", p2mp, tunnel, extended, sender, lsp]:
            versions = {ip_address(a).version for a in (extended, sender)}
            fits = 0 <= int(p2mp) < 2**32 and all(0 <= int(n) < 2**16 for n in (tunnel, lsp))
            if len(versions) != 1 or not fits:
                raise ValueError(f"mixed families or an ID out of range in {text!r}")
            kind = 17 if versions == {4} else 18
            layer = RSVP_P2MP_LAYERS[kind](
                p2mp=int(p2mp), tunnel=int(tunnel), extended=extended, sender=sender, lsp=int(lsp)
            )
            return Fec(kind, bytes(layer))
        case [name, root, value] if name in MLDP_KINDS and len(value) < 2**16:  # RFC 6425 3.1.2.1
            address, opaque = ip_address(root), bytes.fromhex(value)
            start = struct.pack("!HB", FAMILIES[address.version], len(address.packed))
            return Fec(MLDP_KINDS[name], start + address.packed + struct.pack("!H", len(opaque)) + opaque)
        case ["sr" | "sr-short" as name, prefix, protocol]:
            return Fec(*prefix_fec(prefix, protocol, name == "sr-short"))
        case ["sr-p2mp", root, tree, instance]:
            return Fec(*tree_fec(root, tree, instance))
        case ["raw", number, value] if 0 <= int(number) < 2**16:
            return Fec(int(number), bytes.fromhex(value))
    raise ValueError(f"not a FEC: {text!r}")
