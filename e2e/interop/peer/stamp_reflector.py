"""A stateless STAMP Session-Reflector that answers by IP, with delays and a clock that tests set."""

import math
import time
from dataclasses import dataclass, replace

from commands import Command
from events import emit, require
from frames import Address, Datagram
from link import Link
from packets import ntp_time
from stamp import (
    BASE_SIZE,
    CONTROL_CODE,
    ERROR_ESTIMATE,
    STAMP_PORT,
    SYNCHRONIZED,
    Flag,
    Kind,
    Probe,
    Reflection,
    Tlv,
    check_clock,
    read_probe,
    split_tlvs,
)

REFLECT_KEYS = {"forward_ms", "hold_ms", "return_ms", "offset_ms", "synchronized"}


@dataclass(frozen=True)
class Conditions:
    """Times are in seconds."""

    forward: float = 0  # before the Receive Timestamp
    hold: float = 0  # between the two timestamps
    back: float = 0  # after the Timestamp
    offset: float = 0  # of the clock
    synchronized: bool = False


def control_code(return_path: Tlv) -> int | None:
    """The Reply Request flag of a Return Path that has just a Control Code, RFC 9503 4.1.1."""
    subs, rest = split_tlvs(return_path.value)
    if rest or [(s.kind, s.length, len(s.value)) for s in subs] != [(CONTROL_CODE, 4, 4)]:
        return None
    return subs[0].value[3] & 1


class Reflector:
    def __init__(self, link: Link, address: Address, offset_ms: int) -> None:
        link.hold_port(STAMP_PORT)
        self.link = link
        self.address = address
        self.conditions = Conditions(offset=offset_ms / 1000)
        # Each with the monotonic time when it is due.
        self.held: list[tuple[float, Datagram, bytes, Conditions]] = []
        self.returning: list[tuple[float, Datagram]] = []

    def configure(self, command: Command) -> None:
        offset = command.fields.get("offset_ms", self.conditions.offset * 1000)
        if not isinstance(offset, (int, float)) or not abs(offset) < 2**40:
            raise ValueError("offset_ms must be a number")
        forward, hold, back = (command.number(key, 22, 0) / 1000 for key in ("forward_ms", "hold_ms", "return_ms"))
        self.conditions = Conditions(forward, hold, back, offset / 1000, bool(command.number("synchronized", 1, 0)))

    def receive(self, d: Datagram) -> None:
        probe = read_probe(d.payload)
        tlvs, rest = split_tlvs(d.payload[BASE_SIZE:])
        self._check(d, probe, tlvs, rest)
        paths = [t for t in tlvs if t.kind == Kind.RETURN_PATH]
        replied = not paths or control_code(paths[0]) != 0
        if replied:
            c = self.conditions
            self.held.append((d.monotonic() + c.forward + c.hold, d, self._reflect_tlvs(tlvs) + rest, c))
        emit(
            "stamp_probe",
            **d.describe(),
            sequence=probe.sequence,
            ssid=probe.ssid,
            error_estimate=probe.error_estimate,
            payload_size=len(d.payload),
            stamp_tlvs=[t.describe() for t in tlvs],
            replied=replied,
        )

    def tick(self, now: float) -> float:
        """Do what is due and return the time of the next thing."""
        for due, d, tlvs, c in self.held:
            if now >= due:
                self.returning.append((now + c.back, self._reply(d, tlvs, c)))
        self.held = [item for item in self.held if now < item[0]]
        for due, reply in self.returning:
            if now >= due:
                self.link.send(reply)
        self.returning = [item for item in self.returning if now < item[0]]
        return min([item[0] for item in self.held] + [item[0] for item in self.returning], default=math.inf)

    def _check(self, d: Datagram, probe: Probe, tlvs: list[Tlv], rest: bytes) -> None:
        seen, kinds = d.payload[:128].hex(), [t.kind for t in tlvs]
        require(len(d.payload) >= BASE_SIZE, "stamp-length", "RFC 8762 4.2", seen)
        require(not any(probe.mbz), "stamp-mbz", "RFC 8762 4.2.1", seen)
        check_clock(probe.timestamp, probe.error_estimate, d.arrived)
        require(not rest and not any(t.malformed() for t in tlvs), "stamp-tlv-length", "RFC 8972 4", seen)
        subs = [s for t in tlvs if t.kind == Kind.RETURN_PATH for s in split_tlvs(t.value)[0]]
        require(all(t.flags == Flag.UNRECOGNIZED for t in tlvs + subs), "stamp-tlv-flags", "RFC 8972 4", seen)
        require(probe.ssid or Kind.DESTINATION_NODE not in kinds, "stamp-ssid-missing", "RFC 9503 3", seen)
        require(kinds.count(Kind.RETURN_PATH) <= 1, "stamp-return-paths", "RFC 9503 4", seen)

    def _reflect_tlvs(self, tlvs: list[Tlv]) -> bytes:
        """RFC 8972 4."""
        data = b""
        for position, t in enumerate(tlvs):
            if t.malformed():
                flags = Flag.MALFORMED | (0 if t.kind in list(Kind) else Flag.UNRECOGNIZED)
                return data + b"".join(map(bytes, [replace(t, flags=flags), *tlvs[position + 1:]]))
            if t.kind == Kind.RETURN_PATH and control_code(t) is not None:  # it has only one link
                t = replace(t, flags=0, value=b"\0" + t.value[1:])
            elif t.kind == Kind.PADDING or (t.kind, t.value) == (Kind.DESTINATION_NODE, self.address.packed):
                t = replace(t, flags=0)
            else:
                t = replace(t, flags=Flag.UNRECOGNIZED)
            data += bytes(t)
        return data

    def _reply(self, d: Datagram, tlvs: bytes, c: Conditions) -> Datagram:
        """RFC 8762 4.3.1."""
        probe = read_probe(d.payload)
        reflection = Reflection(
            sequence=probe.sequence,
            timestamp=ntp_time(time.time() + c.offset),
            error_estimate=ERROR_ESTIMATE | (SYNCHRONIZED if c.synchronized else 0),
            ssid=probe.ssid,
            receive_timestamp=ntp_time(d.arrived + c.forward + c.offset),
            sender_sequence=probe.sequence,
            sender_timestamp=probe.timestamp,
            sender_error_estimate=probe.error_estimate,
            mbz1=b"",
            sender_ttl=d.ip_ttl,
            mbz2=b"",
        )
        return Datagram(self.address, d.source, STAMP_PORT, d.source_port, 255, bytes(reflection) + tlvs)
