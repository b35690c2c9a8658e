"""Scapy layers for MPLS, BFD and LSP Ping, drawn from the RFC figures."""

from collections.abc import Iterable
from enum import IntEnum

from scapy.fields import BitField, ByteField, IntField, LongField, ShortField
from scapy.packet import Packet

PING_PORT = 3503
BFD_PORT = 3784
BFD_MULTIHOP_PORT = 4784
BFD_SOURCE_PORTS = range(49152, 65536)  # RFC 5881 4

BFD_SIZE = 24
ECHO_SIZE = 32

ECHO_REQUEST, ECHO_REPLY = 1, 2
MODE_NO_REPLY, MODE_UDP, MODE_ROUTER_ALERT = 1, 2, 3
MODE_CONTROL_CHANNEL, MODE_SPECIFIED_PATH = 4, 5  # RFC 8029 3, RFC 7110 4.1
FLAG_VALIDATE, FLAG_TTL_EXPIRED, FLAGS_DEFINED = 1, 2, 7
PAD_DROP, PAD_COPY = 1, 2
FIRST_OPTIONAL_TYPE = 0x8000


class State(IntEnum):
    ADMIN_DOWN = 0
    DOWN = 1
    INIT = 2
    UP = 3


class Diag(IntEnum):
    NONE = 0
    DETECTION_EXPIRED = 1
    NEIGHBOR_DOWN = 3
    CONCATENATED_DOWN = 6
    ADMIN_DOWN = 7
    REVERSE_CONCATENATED_DOWN = 8


class Code(IntEnum):
    """Return codes, RFC 8029 3.1 and RFC 9612 3.2."""

    MALFORMED = 1
    NOT_UNDERSTOOD = 2
    EGRESS = 3
    NO_MAPPING = 4
    WRONG_LABEL = 10
    NO_LABEL_ENTRY = 11
    INAPPROPRIATE_FEC = 192
    NO_REVERSE_PATH = 193


class TlvType(IntEnum):
    """RFC 8029 3 and RFC 5884 6.1."""

    FEC_STACK = 1
    PAD = 3
    VENDOR = 5
    ERRORED = 9
    REPLY_TOS = 10
    DISCRIMINATOR = 15


class LabelEntry(Packet):
    fields_desc = [
        BitField("label", 0, 20),
        BitField("traffic_class", 0, 3),
        BitField("bottom", 0, 1),
        ByteField("ttl", 255),
    ]


class Ach(Packet):
    """RFC 5586 2.1."""

    fields_desc = [
        BitField("nibble", 1, 4),
        BitField("version", 0, 4),
        ByteField("reserved", 0),
        ShortField("channel_type", 0),
    ]


class SourceAddress(Packet):
    """The Source Address TLV up to its address, RFC 7212 4.1."""

    fields_desc = [
        ByteField("type", 0),
        ByteField("reserved1", 0),
        ShortField("length", 0),
        ShortField("reserved2", 0),
        ShortField("family", 0),
    ]


class Bfd(Packet):
    """RFC 5880 4.1."""

    fields_desc = [
        BitField("version", 1, 3),
        BitField("diag", 0, 5),
        BitField("state", 1, 2),
        BitField("poll", 0, 1),
        BitField("final", 0, 1),
        BitField("independent", 0, 1),
        BitField("auth", 0, 1),
        BitField("demand", 0, 1),
        BitField("multipoint", 0, 1),
        ByteField("multiplier", 3),
        ByteField("length", BFD_SIZE),
        IntField("my_discriminator", 0),
        IntField("your_discriminator", 0),
        IntField("tx_us", 0),
        IntField("rx_us", 0),
        IntField("echo_rx_us", 0),
    ]


class Echo(Packet):
    """The fixed part of an echo request or reply, RFC 8029 3."""

    fields_desc = [
        ShortField("version", 1),
        ShortField("global_flags", 0),
        ByteField("message_type", ECHO_REQUEST),
        ByteField("reply_mode", MODE_UDP),
        ByteField("return_code", 0),
        ByteField("return_subcode", 0),
        IntField("handle", 0),
        IntField("sequence", 0),
        LongField("timestamp_sent", 0),
        LongField("timestamp_received", 0),
    ]


class TlvHeader(Packet):
    fields_desc = [ShortField("type", 0), ShortField("length", 0)]


def field_values(packet: Packet) -> dict[str, int]:
    return {f.name: int(packet.getfieldval(f.name)) for f in packet.fields_desc}


def state_name(state: int) -> str:
    return State(state).name.lower()


def ntp_time(unix: float) -> int:
    return int((unix + 2_208_988_800) * 2**32) % 2**64


def tlv(kind: int, value: bytes, length: int | None = None, pad: bool = True) -> bytes:
    """Encode a TLV or sub-TLV. A given length replaces the true one."""
    header = TlvHeader(type=kind, length=len(value) if length is None else length)
    return bytes(header) + value + bytes(-len(value) % 4 if pad else 0)


def discriminator_tlv(discriminator: int) -> bytes:
    return tlv(TlvType.DISCRIMINATOR, discriminator.to_bytes(4, "big"))


class Tlvs:
    """A parsed run of TLVs or sub-TLVs, with whatever was wrong with it."""

    def __init__(self, data: bytes) -> None:
        self.items: list[tuple[int, bytes]] = []
        self.overrun = False
        self.bad_padding = False
        while data:
            header = TlvHeader(data[:4]) if len(data) >= 4 else None
            if header is None or 4 + header.length > len(data):
                self.overrun = True
                return
            end = 4 + header.length
            padding = bytes(-end % 4)
            self.bad_padding |= not data.startswith(padding, end)
            self.items.append((header.type, data[4:end]))
            data = data[end + len(padding) :]

    def first(self, kind: int) -> bytes | None:
        return next((value for k, value in self.items if k == kind), None)

    def not_among(self, known: Iterable[int]) -> bytes:
        """The mandatory items of other types, encoded again."""
        skip = set(known)
        return b"".join(
            tlv(k, v) for k, v in self.items if k < FIRST_OPTIONAL_TYPE and k not in skip
        )


class Message:
    """A received echo request or reply of at least ECHO_SIZE octets."""

    def __init__(self, data: bytes) -> None:
        self.header = Echo(data[:ECHO_SIZE])
        self.tlvs = Tlvs(data[ECHO_SIZE:])
        self.fecs = Tlvs(self.tlvs.first(TlvType.FEC_STACK) or b"")
        self.errored = Tlvs(self.tlvs.first(TlvType.ERRORED) or b"")
        value = self.tlvs.first(TlvType.DISCRIMINATOR) or b""
        self.discriminator = int.from_bytes(value, "big") if len(value) == 4 else None
