"""A BFD packet in a VCCV control channel (RFC 5885 3.2), whatever network carries the pseudowire."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address

from events import require
from frames import Address, Datagram, decode_ip, encode_ip
from multipoint import CHANNEL_BFD
from packets import BFD_PORT, PING_PORT, Ach

CV_TYPES = 0x04, 0x08, 0x10, 0x20  # RFC 5885 3
RAW_CV_TYPES, STATUS_CV_TYPES = (0x10, 0x20), (0x08, 0x20)
IP_CHANNELS = {4: 0x0021, 6: 0x0057}  # RFC 4385 6
CUSTOMER_SHAPES = ("bare", "ach", "ethernet")
CUSTOMER_MACS = bytes.fromhex("00005e005301" "00005e005302")  # for documentation
ICMP_PROTOCOLS = {4: (9, 1), 6: (6, 58)}  # by IP version: the offset of the field, and its value


@dataclass(frozen=True)
class Wire:
    """How one packet is to be sent. The tunnel labels are those of its datagram."""

    cv_type: int
    # MPLS
    cc_type: int = 1
    control_word: bool = True
    pw_label: int = 0
    pw_ttl: int | None = None
    # L2TPv3
    session_id: int = 0
    cookie: bytes = b""
    v_bit: int = 1
    l2tp_version: int = 3
    outer_source: Address | None = None
    # Either
    ach_version: int = 0
    ach_reserved: int = 0
    channel_type: int | None = None
    customer: str | None = None  # the shape of a customer frame that goes in place of VCCV
    sequence: int | None = None


@dataclass(frozen=True)
class Outgoing(Datagram):
    wire: Wire = Wire(0)

    def raw(self) -> bool:
        return self.wire.cv_type in RAW_CV_TYPES

    def body(self) -> bytes:
        return self.payload if self.raw() else encode_ip(self)

    def channel(self) -> int:
        true = CHANNEL_BFD if self.raw() else IP_CHANNELS[self.source.version]
        return true if self.wire.channel_type is None else self.wire.channel_type

    def header(self, nibble: int = 1) -> bytes:
        """RFC 4385 5; with another first nibble, the sublayer of RFC 5085 6.1."""
        w = self.wire
        return bytes(Ach(nibble=nibble, version=w.ach_version, reserved=w.ach_reserved, channel_type=self.channel()))

    def customer_payload(self, nibble: int = 1) -> bytes:
        if self.wire.customer == "ethernet":
            return CUSTOMER_MACS + (b"\x08\x00" if self.source.version == 4 else b"\x86\xdd") + encode_ip(self)
        return (self.header(nibble) if self.wire.customer == "ach" else b"") + self.body()


@dataclass(frozen=True)
class Incoming(Datagram):
    """The inner headers of a BFD packet; ach is set only if it has none."""

    outer: dict[str, object] = field(default_factory=dict)

    def describe(self) -> dict[str, object]:
        inner = super().describe()
        return {**(inner if self.ach is None else dict.fromkeys(inner)), **self.outer}


def read_message(
    ach: Ach | None, body: bytes, cv_type: int, version: int, ready: bool, arrived: float, outer: dict[str, object]
) -> Incoming | None:
    """Check a VCCV message. None unless it is BFD of the pseudowire's CV type and inner IP version."""
    section, seen = "RFC 5885 3.2", body.hex()
    outer = {**outer, "channel_type": None if ach is None else ach.channel_type}
    if ach is not None:
        require(not ach.reserved, "ach-reserved", "RFC 4385 5", bytes(ach).hex())
        if not require(ach.version == 0, "ach-version", "RFC 4385 5", bytes(ach).hex()):
            return None
        if ach.channel_type == CHANNEL_BFD:
            if not require(cv_type in RAW_CV_TYPES, "cv-type", "RFC 5885 3.3", "BFD without IP/UDP"):
                return None
            nobody = IPv4Address(0)
            return Incoming(nobody, nobody, 0, 0, 0, body, arrived=arrived, ach=ach, outer=outer)
    got = body[0] >> 4 if body else 0
    if ach is None:
        if not require(got != 1, "ach-unexpected", "RFC 4385 7", seen):
            return None
        if not require(got in IP_CHANNELS, "vccv-payload", "RFC 5885 3.3", seen):
            return None
    elif not require(ach.channel_type == IP_CHANNELS.get(got), "ach-channel", section, bytes(ach).hex() + seen):
        return None
    offset, icmp = ICMP_PROTOCOLS[got]
    if body[offset : offset + 1] == bytes([icmp]):
        return None  # the pings of RFC 5085 5.2 may share the channel
    d = decode_ip(body, got, ready, arrived)
    if not require(d, "vccv-payload", section, seen) or d is None or PING_PORT in (d.source_port, d.destination_port):
        return None
    source, mapped = d.source, getattr(d.destination, "ipv4_mapped", d.destination)
    require(not source.is_unspecified and not source.is_multicast, "bfd-source", section, str(source))
    require(mapped and mapped.is_loopback, "bfd-destination", section, str(d.destination))
    results = [
        require(cv_type not in RAW_CV_TYPES, "cv-type", "RFC 5885 3.3", "BFD with IP/UDP"),
        require(got == version, "inner-family", section, f"IPv{got}"),
        require(d.destination_port == BFD_PORT, "bfd-port", section, str(d.destination_port)),
        require(d.ip_ttl == 255, "bfd-ip-ttl", "RFC 5881 5", str(d.ip_ttl)),
    ]
    return Incoming(**vars(d), outer=outer) if all(results) else None
