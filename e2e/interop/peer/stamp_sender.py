"""A STAMP Session-Sender that sends one test packet for each command, and checks the reply."""

import math
import random
import time
from dataclasses import dataclass, replace
from ipaddress import ip_address

from commands import CARRIER_KEYS, Command, override_carrier
from events import emit, require
from frames import Datagram, encode_labels, parse_labels
from link import Link
from packets import ntp_time
from stamp import (
    BASE_SIZE,
    CONTROL_CODE,
    ERROR_ESTIMATE,
    LABEL_STACK,
    REFLECTION,
    RESERVED_FLAGS,
    RETURN_ADDRESS,
    STAMP_PORT,
    Flag,
    Kind,
    Probe,
    Reflection,
    Tlv,
    check_clock,
    sent_tlv,
    split_tlvs,
)

STAMP_KEYS = {
    "ssid", "padding", "destination_node", "control_code", "return_address", "return_labels", "tlvs",
    "timeout_ms", *CARRIER_KEYS,
}  # fmt: skip


@dataclass
class Sent:
    datagram: Datagram
    probe: Probe
    tag: object
    deadline: float  # infinite once it is answered or given up


def probe_tlvs(command: Command) -> list[Tlv]:
    tlvs, subs = [], []
    if "padding" in command:
        tlvs.append(sent_tlv(Kind.PADDING, random.randbytes(command.number("padding", 16))))
    if "destination_node" in command:
        tlvs.append(sent_tlv(Kind.DESTINATION_NODE, ip_address(command.text("destination_node")).packed))
    if "control_code" in command:
        subs.append(sent_tlv(CONTROL_CODE, command.number("control_code", 32).to_bytes(4, "big")))
    if "return_address" in command:
        subs.append(sent_tlv(RETURN_ADDRESS, ip_address(command.text("return_address")).packed))
    if "return_labels" in command:
        subs.append(sent_tlv(LABEL_STACK, encode_labels(parse_labels(command.text("return_labels")))))
    if subs:
        tlvs.append(sent_tlv(Kind.RETURN_PATH, b"".join(map(bytes, subs))))
    for item in command.objects("tlvs"):
        item.allow({"type", "value", "length"})
        literal = sent_tlv(item.number("type", 8), bytes.fromhex(item.text("value", "")))
        tlvs.append(replace(literal, length=item.number("length", 16, literal.length)))
    return tlvs


class Sender:
    def __init__(self, link: Link, on_lsp: Datagram) -> None:
        self.link = link
        self.port = link.hold_port(0)
        self.on_lsp = replace(on_lsp, source_port=self.port, destination_port=STAMP_PORT)
        self.sent: list[Sent] = []  # by sequence number

    def send(self, command: Command) -> None:
        routed = "destination" in command
        carrier = replace(self.on_lsp, labels=(), ip_ttl=255) if routed else self.on_lsp
        probe = Probe(len(self.sent), ntp_time(time.time()), ERROR_ESTIMATE, command.number("ssid", 16, 0))
        payload = bytes(probe) + b"".join(map(bytes, probe_tlvs(command)))
        datagram = override_carrier(replace(carrier, payload=payload), command)
        deadline = time.monotonic() + command.number("timeout_ms", 32, 2000) / 1000
        self.sent.append(Sent(datagram, probe, command.fields.get("id"), deadline))
        self.link.send(datagram)

    def tick(self, now: float) -> float:
        """Do what is due and return the time of the next thing."""
        for sent in self.sent:
            if now >= sent.deadline:
                sent.deadline = math.inf
                emit("stamp_timeout", id=sent.tag, sequence=sent.probe.sequence)
        return min((sent.deadline for sent in self.sent), default=math.inf)

    def receive(self, d: Datagram) -> None:
        section, seen = "RFC 8762 4.3.1", d.payload[:128].hex()
        if not require(len(d.payload) >= BASE_SIZE, "stamp-length", section, seen):
            return
        r = Reflection(*REFLECTION.unpack_from(d.payload))
        if not require(r.sender_sequence < len(self.sent), "stamp-unmatched", section, seen):
            return
        sent = self.sent[r.sender_sequence]
        sent.deadline = math.inf
        probe, asked = sent.probe, sent.datagram
        copied = (r.sender_timestamp, r.sender_error_estimate) == (probe.timestamp, probe.error_estimate)
        require(copied, "stamp-not-copied", section, seen)
        require(r.ssid == probe.ssid, "stamp-ssid", "RFC 8972 3", seen)
        require(not any(r.mbz1 + r.mbz2), "stamp-mbz", section, seen)
        require(d.source_port == asked.destination_port, "stamp-source-port", "RFC 8972 3", str(d.source_port))
        require(len(d.payload) == max(len(asked.payload), BASE_SIZE), "stamp-asymmetric", "RFC 8762 4.3", seen)
        require(r.receive_timestamp <= r.timestamp, "stamp-timestamp", section, "sent before it was received")
        check_clock(r.receive_timestamp, r.error_estimate, d.arrived)
        check_clock(r.timestamp, r.error_estimate, d.arrived)
        tlvs = split_tlvs(d.payload[BASE_SIZE:])[0]
        self._check_tlvs(tlvs, split_tlvs(asked.payload[BASE_SIZE:])[0], seen)
        emit(
            "stamp_reply",
            id=sent.tag,
            **d.describe(),
            **{name: value for name, value in vars(r).items() if isinstance(value, int)},
            payload_size=len(d.payload),
            stamp_tlvs=[t.describe() for t in tlvs],
        )

    def _check_tlvs(self, got: list[Tlv], asked: list[Tlv], seen: str) -> None:
        section = "RFC 8972 4"
        same = [(t.kind, t.length) for t in got] == [(t.kind, t.length) for t in asked]
        if not require(same, "stamp-tlv-not-copied", section, seen):
            return
        stopped = False
        for back, out in zip(got, asked):
            require(not back.flags & (RESERVED_FLAGS | Flag.INTEGRITY), "stamp-tlv-flags", section, seen)
            if stopped:
                require(back == out, "stamp-tlv-not-copied", section, seen)
            elif back.flags & Flag.UNRECOGNIZED and back.kind != Kind.RETURN_PATH:  # whose sub-TLVs have flags
                require(back.value == out.value, "stamp-tlv-not-copied", section, seen)
            stopped |= bool(back.flags & Flag.MALFORMED)
