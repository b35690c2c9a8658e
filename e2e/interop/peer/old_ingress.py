"""The sender of a traceroute that knows only RFC 4379."""

import time
from argparse import Namespace
from ipaddress import ip_address

from commands import Command
from events import emit, require
from frames import Datagram, parse_labels
from ingress import Ingress
from link import Link
from mapping import (
    FLAG_INTERFACE,
    INTERFACE_AND_LABELS,
    LAST_RFC_4379_CODE,
    MISMATCH,
    NO_MULTIPATH,
    RFC_4379_TLVS,
    SWITCHED,
    UNKNOWN_UPSTREAM,
    Mapping,
    read_arrival,
    read_mapping,
)
from p2mp import DOWNSTREAM_MAPPING
from packets import Code, Message, ntp_time

MAPPING_KEYS = {"address", "interface", "labels", "flags", "multipath_type", "multipath"}


def parse_mapping(command: Command) -> Mapping:
    command.allow(MAPPING_KEYS)
    interface = command.text("interface", "")
    return Mapping(
        ip_address(command.text("address")),
        ip_address(interface) if interface else 0,
        tuple(label.value for label in parse_labels(command.text("labels", "none"))),
        flags=command.number("flags", 8, 0),
        multipath_type=command.number("multipath_type", 8, NO_MULTIPATH),
        multipath=bytes.fromhex(command.text("multipath", "")),
    )


def old_timestamp(now: float) -> int:
    """Seconds and microseconds, RFC 4379 3."""
    return ntp_time(now) >> 32 << 32 | int(now % 1 * 1e6)


class OldIngress(Ingress):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        self.downstream: bytes | None = None  # the first mapping of the last reply that had one
        self.asked: dict[int, Mapping] = {}  # by sequence number
        self.handlers = {"trace": (self._trace, {"mapping", "labels", "fec", "timeout_ms"})}

    def _trace(self, command: Command) -> None:
        """One step, RFC 4379 4.3 and 4.6."""
        fields = {**command.fields, "ip_options": "router-alert", "timestamp_sent": old_timestamp(time.time())}
        if command.fields.get("mapping") == "copied":
            if self.downstream is None:
                raise ValueError("no reply has had a mapping")
            value = self.downstream
        else:
            value = parse_mapping(Command(command.fields.get("mapping"))).encode(DOWNSTREAM_MAPPING)
        if (asked := read_mapping(DOWNSTREAM_MAPPING, value)) is None:
            raise ValueError("the mapping is malformed")
        self._send_echo(Command(fields | {"tlvs": [{"type": DOWNSTREAM_MAPPING, "value": value.hex()}]}))
        self.asked[self.requests[-1].header.sequence] = asked

    def answered(self, d: Datagram, m: Message, sent: Datagram, tag: object) -> None:
        asked, code = self.asked[Message(sent.payload).header.sequence], m.header.return_code
        require(code <= LAST_RFC_4379_CODE, "reply-too-new", "RFC 4379 3.1", f"code {code}")
        require(not m.tlvs.not_among(RFC_4379_TLVS), "reply-too-new", "RFC 4379 3", d.payload.hex())
        values = [value for kind, value in m.tlvs.items if kind == DOWNSTREAM_MAPPING]
        mappings = [mapping for value in values if (mapping := read_mapping(DOWNSTREAM_MAPPING, value))]
        require(values or code not in (SWITCHED, UNKNOWN_UPSTREAM), "mapping-missing", "RFC 4379 4.5", f"code {code}")
        require(not values or code != Code.EGRESS, "mapping-at-egress", "RFC 4379 4.5", f"{len(values)} of them")
        for mapping in mappings:
            flows = mapping.flows() or set()
            offered = flows <= (asked.flows() or set()) and bool(flows) == (mapping.multipath_type != NO_MULTIPATH)
            require(offered, "mapping-multipath", "RFC 4379 3.3.1", str(mapping.describe()))
            require(mapping.mtu, "mapping-mtu", "RFC 4379 3.3", str(mapping.describe()))
        if mappings:
            self.downstream = values[0]
        emit(
            "hop",
            id=tag,
            source=str(d.source),
            return_code=code,
            return_subcode=m.header.return_subcode,
            mappings=[mapping.describe() for mapping in mappings],
            interface=self._check_arrival(m, sent, asked),
        )

    def _check_arrival(self, m: Message, sent: Datagram, asked: Mapping) -> str | None:
        """The interface in the Interface and Label Stack TLV. The responder is our neighbour."""
        code, value = m.header.return_code, m.tlvs.first(INTERFACE_AND_LABELS)
        wanted = code in (MISMATCH, UNKNOWN_UPSTREAM) or (asked.flags & FLAG_INTERFACE and code > Code.NOT_UNDERSTOOD)
        require(value is not None or not wanted, "arrival-missing", "RFC 4379 3.3, 4.4", f"code {code}")
        if value is None or (arrival := read_arrival(value)) is None:
            return None
        interface, labels = arrival
        pushed = [(label.value, 255 if label.ttl is None else label.ttl) for label in sent.labels]
        require([(x.value, x.ttl) for x in labels] == pushed, "arrival-labels", "RFC 4379 3.6", value.hex())
        return str(interface)
