"""What follows the 24 octets of a BFD packet: RFC 9978's NULL section, and RFC 9764's padding."""

import random
import struct
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace

from commands import Command
from events import require
from frames import Datagram
from packets import BFD_SIZE, Bfd

NULL_TYPE = 6
NULL_SECTION = struct.Struct("!BBBBI")  # type, length, key ID, reserved, sequence number
NUMBERED_SIZE = BFD_SIZE + NULL_SECTION.size
CIRCLE = 2**32
NUMBER_COMMANDS = {"skip": {"count", "at"}, "swap": set(), "repeat": set(), "restart": {"sequence"}}


def check_null_section(d: Datagram, p: Bfd) -> bool:
    """Say whether a session with NULL authentication accepts the packet, RFC 9978 5."""
    section, seen = "RFC 9978 5", d.payload[:NUMBERED_SIZE].hex()
    if not require(p.length == NUMBERED_SIZE, "null-length", section, seen):
        return False
    kind, length, key, reserved, _ = NULL_SECTION.unpack_from(d.payload, BFD_SIZE)
    require(key == 0, "null-key", section, seen)
    require(reserved == 0, "null-reserved", section, seen)
    return require(kind == NULL_TYPE, "null-type", section, seen) and require(
        length == NULL_SECTION.size, "null-length", section, seen
    )


class Numberer:
    """Numbers and pads the packets of one session, and disturbs their order on command."""

    def __init__(self, options: Namespace) -> None:
        self.numbered: bool = options.null_auth
        self.size: int = options.pdu_size
        self.sequence: int = random.getrandbits(32) if options.sequence is None else options.sequence
        self.skipped = 0
        self.gaps: dict[int, int] = {}  # how many to skip on reaching a number

    def fill(self, carrier: Datagram, packet: Bfd, trailer: bytes = b"") -> Datagram:
        """The datagram of the next packet. The trailer comes between the packet and its padding."""
        section = b""
        if self.numbered:
            self.skip(self.gaps.pop(self.sequence, 0))
            packet = packet.copy()
            packet.auth, packet.length = 1, packet.length + NULL_SECTION.size
            section = NULL_SECTION.pack(NULL_TYPE, NULL_SECTION.size, 0, 0, self.sequence)
            self.sequence = (self.sequence + 1) % CIRCLE
        payload = (bytes(packet) + section + trailer).ljust(self.size, b"\0")
        return replace(carrier, payload=payload, dont_fragment=bool(self.size))

    def skip(self, count: int) -> None:
        """Use up numbers, as packets do that are lost on the way."""
        if self.numbered:
            self.sequence = (self.sequence + count) % CIRCLE
            self.skipped += count

    def execute(self, command: Command, fresh: Callable[[], Datagram], send: Callable[[Datagram], None]) -> None:
        """Run one of NUMBER_COMMANDS. Fresh fills the session's current packet."""
        if not self.numbered:
            raise ValueError("this needs --null-auth")
        match command.text("cmd"):
            case "skip" if "at" in command:
                self.gaps[command.number("at", 32)] = command.number("count", 32, 1)
            case "skip":
                self.skip(command.number("count", 32, 1))
            case "swap":
                first, second = fresh(), fresh()
                send(second)
                send(first)
            case "repeat":
                packet = fresh()
                send(packet)
                send(packet)
            case "restart":
                self.sequence = command.number("sequence", 32, random.getrandbits(32))

    def describe(self) -> dict[str, object]:
        return {"next_sequence": self.sequence if self.numbered else None, "skipped": self.skipped}


class Tally:
    """The numbers and the padding in the packets of one sender."""

    def __init__(self) -> None:
        self.seen: set[int] = set()  # unwound from the circle, as are the next two
        self.lowest = self.highest = 0
        self.late = self.repeated = 0
        self.size = 0
        self.padding_zero = True
        self.dont_fragment: bool | None = None

    def note(self, d: Datagram, p: Bfd, trailer: int = 0) -> None:
        """Take a valid packet, which that many octets follow that are no padding."""
        padding = d.payload[p.length + trailer:]
        self.size = len(d.payload)
        self.padding_zero &= not any(padding)
        if padding and d.ach is None and d.source.version == 4:
            self.dont_fragment = d.dont_fragment and self.dont_fragment is not False
        if p.auth:
            self._count(NULL_SECTION.unpack_from(d.payload, BFD_SIZE)[-1])

    def _count(self, sequence: int) -> None:
        if not self.seen:
            self.lowest = self.highest = sequence
        number = self.highest + (sequence - self.highest + CIRCLE // 2) % CIRCLE - CIRCLE // 2
        if number in self.seen:
            self.repeated += 1
        elif number < self.highest:
            self.late += 1
        self.seen.add(number)
        self.lowest, self.highest = min(self.lowest, number), max(self.highest, number)

    def describe(self) -> dict[str, object]:
        return {
            "numbered": len(self.seen),
            "missed": self.highest - self.lowest + 1 - len(self.seen) if self.seen else 0,
            "late": self.late,
            "repeated": self.repeated,
            "payload_size": self.size,
            "padding_zero": self.padding_zero,
            "dont_fragment": self.dont_fragment,
        }
