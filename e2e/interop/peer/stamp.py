"""Unauthenticated STAMP test packets (RFC 8762) and their TLVs (RFC 8972, RFC 9503)."""

import struct
from dataclasses import astuple, dataclass
from enum import IntEnum, IntFlag

from events import require
from packets import ntp_time

STAMP_PORT = 862
BASE_SIZE = 44
SYNCHRONIZED, PTP_FORMAT, MULTIPLIER = 0x8000, 0x4000, 0x00FF  # in an Error Estimate, RFC 8762 4.2.1
ERROR_ESTIMATE = 22 << 8 | 1  # 2^(22-32) s, about 1 ms, of a clock that is not synchronized
CLOCK_TOLERANCE = 60 * 2**32  # both ends read one machine's clock

PROBE = struct.Struct("!IQHH28s")
REFLECTION = struct.Struct("!IQHHQIQH2sB3s")
TLV_HEADER = struct.Struct("!BBH")


class Flag(IntFlag):
    """RFC 8972 4."""

    UNRECOGNIZED = 0x80
    MALFORMED = 0x40
    INTEGRITY = 0x20


LETTERS = {"U": Flag.UNRECOGNIZED, "M": Flag.MALFORMED, "I": Flag.INTEGRITY}
RESERVED_FLAGS = 0x1F


class Kind(IntEnum):
    PADDING = 1
    DESTINATION_NODE = 9
    RETURN_PATH = 10


CONTROL_CODE, RETURN_ADDRESS, LABEL_STACK = 1, 2, 3  # sub-TLVs of a Return Path, RFC 9503 4.1


@dataclass(frozen=True)
class Probe:
    """A Session-Sender's packet, RFC 8972 figure 1."""

    sequence: int
    timestamp: int
    error_estimate: int
    ssid: int
    mbz: bytes = bytes(28)

    def __bytes__(self) -> bytes:
        return PROBE.pack(*astuple(self))


@dataclass(frozen=True)
class Reflection:
    """A Session-Reflector's packet, RFC 8972 figure 2."""

    sequence: int
    timestamp: int
    error_estimate: int
    ssid: int
    receive_timestamp: int
    sender_sequence: int
    sender_timestamp: int
    sender_error_estimate: int
    mbz1: bytes
    sender_ttl: int
    mbz2: bytes

    def __bytes__(self) -> bytes:
        return REFLECTION.pack(*astuple(self))


@dataclass(frozen=True)
class Tlv:
    """A TLV or sub-TLV. Nothing aligns it. Its value is shorter than its length if it overruns."""

    flags: int
    kind: int
    length: int
    value: bytes

    def __bytes__(self) -> bytes:
        return TLV_HEADER.pack(self.flags, self.kind, self.length) + self.value

    def malformed(self) -> bool:
        return len(self.value) != self.length or (self.kind == Kind.DESTINATION_NODE and self.length not in (4, 16))

    def describe(self) -> dict[str, object]:
        letters = "".join(letter for letter, flag in LETTERS.items() if self.flags & flag)
        return {"type": self.kind, "flags": letters, "length": self.length, "value": self.value.hex()}


def sent_tlv(kind: int, value: bytes) -> Tlv:
    """A Session-Sender sets U, RFC 8972 4."""
    return Tlv(Flag.UNRECOGNIZED, kind, len(value), value)


def split_tlvs(data: bytes) -> tuple[list[Tlv], bytes]:
    """The TLVs, and what is left that is too short for a header."""
    tlvs = []
    while len(data) >= TLV_HEADER.size:
        flags, kind, length = TLV_HEADER.unpack_from(data)
        end = TLV_HEADER.size + length
        tlvs.append(Tlv(flags, kind, length, data[TLV_HEADER.size:end]))
        data = data[end:]
    return tlvs, data


def read_probe(data: bytes) -> Probe:
    """A short one is from TWAMP Light, and is answered too (RFC 8762 4.6)."""
    return Probe(*PROBE.unpack_from(data.ljust(BASE_SIZE, b"\0")))


def check_clock(timestamp: int, error_estimate: int, now: float) -> None:
    section = "RFC 8762 4.2.1"
    require(error_estimate & MULTIPLIER, "stamp-error-estimate", section, f"{error_estimate:#06x}")
    if require(not error_estimate & PTP_FORMAT, "stamp-timestamp", section, "the default format is NTP"):
        near = abs(timestamp - ntp_time(now)) < CLOCK_TOLERANCE
        require(near, "stamp-timestamp", section, f"{timestamp:#x} is not now in NTP format")
