"""The routers of an LSP as a traceroute finds them, some of which know only RFC 4379."""

import math
from argparse import Namespace
from dataclasses import dataclass, replace
from ipaddress import ip_address

from commands import Command
from echo_checks import check_request, describe, read_echo
from events import emit, require
from fec import LAYERS, Fec
from frames import Address, Datagram, Label
from link import Link
from lsp_end import check_carrier, judge, reply_to
from mapping import (
    ALL_ROUTERS,
    FLAG_INTERFACE,
    IMPLICIT_NULL,
    MISMATCH,
    RFC_4379_TLVS,
    SECTIONS,
    SWITCHED,
    UNKNOWN_NEIGHBOUR,
    UNKNOWN_UPSTREAM,
    Mapping,
    arrival_tlv,
    read_mapping,
)
from p2mp import DETAILED_MAPPING, DOWNSTREAM_MAPPING
from packets import FLAG_VALIDATE, MODE_ROUTER_ALERT, MODE_UDP, PING_PORT, Code, Message, TlvType, tlv

MAPPING_TYPES = {"old": DOWNSTREAM_MAPPING, "new": DETAILED_MAPPING}


@dataclass(frozen=True)
class Hop:
    kind: str  # old, new or silent
    router_id: Address
    interface: Address  # by which the LSP enters
    label: int  # that it has advertised

    def stack(self, ttl: int | None = None) -> tuple[Label, ...]:
        return () if self.label == IMPLICIT_NULL else (Label(self.label, ttl),)


def parse_hop(text: str) -> Hop:
    kind, router_id, interface, label = text.split(",")
    hop = Hop(kind, ip_address(router_id), ip_address(interface), int(label))
    if kind not in (*MAPPING_TYPES, "silent") or not 0 <= hop.label < 2**20:
        raise ValueError(text)
    if hop.router_id.version != hop.interface.version:
        raise ValueError(text)
    return hop


class OldPath:
    def __init__(self, link: Link, options: Namespace) -> None:
        self.link = link
        self.fec: Fec = options.fec
        self.hops: list[Hop] = options.hop

    def execute(self, command: Command) -> None:
        raise ValueError("this role takes no commands")

    def tick(self, now: float) -> float:
        return math.inf

    def receive(self, d: Datagram) -> None:
        if d.destination_port != PING_PORT or (m := read_echo(d)) is None:
            return
        check_carrier(d, (), "request", "RFC 8029 4.3")
        position, d = self._forward(d)
        hop = self.hops[position]
        formed = check_request(d, m)
        mappings = [(kind, read_mapping(kind, value)) for kind, value in m.tlvs.items if kind in SECTIONS]
        kinds = [kind for kind, _ in mappings]
        formed &= require(len(kinds) == len(set(kinds)), "mapping-count", "RFC 4379 3.3", str(kinds))
        formed &= all(mapping for _, mapping in mappings)
        code, subcode, tlvs = 0, 0, b""
        if hop.kind != "silent":
            mapping = dict(mappings).get(MAPPING_TYPES[hop.kind])
            code, subcode, tlvs = self._judge(position, d, m, mapping) if formed else (Code.MALFORMED, 0, b"")
        replied = bool(code) and m.header.reply_mode in (MODE_UDP, MODE_ROUTER_ALERT)
        if replied:
            self.link.send(reply_to(d, m, hop.router_id, code, subcode, tlvs, "none"))
        emit(
            "echo_request",
            hop=position + 1,
            replied=replied,
            answer_code=code,
            answer_subcode=subcode,
            mappings=[mapping.describe() for _, mapping in mappings if mapping],
            **describe(d, m),
        )

    def _forward(self, d: Datagram) -> tuple[int, Datagram]:
        """The router at which the request stops, and the request as it arrives there."""
        if d.label_values() != [self.hops[0].label]:
            return 0, d
        ttl = max(d.labels[0].ttl or 0, 1)
        position = min(ttl, len(self.hops)) - 1
        return position, replace(d, labels=self.hops[position].stack(ttl - position))

    def _judge(self, position: int, d: Datagram, m: Message, mapping: Mapping | None) -> tuple[int, int, bytes]:
        """RFC 4379 4.4."""
        hop, egress = self.hops[position], position == len(self.hops) - 1
        known = RFC_4379_TLVS if hop.kind == "old" else (*TlvType, DETAILED_MAPPING)
        code, subcode, tlvs = judge(d, m, hop.stack(), self.fec, known, LAYERS)
        if code in (Code.NOT_UNDERSTOOD, Code.NO_LABEL_ENTRY):
            return code, subcode, tlvs
        if mapping is None:
            return (code, subcode, b"") if egress else (SWITCHED, 1, b"")
        arrival = arrival_tlv(hop.router_id, hop.interface, d.labels)
        if not self._matches(hop, d, mapping):
            return MISMATCH, len(d.labels), arrival
        unknown = mapping.address in UNKNOWN_NEIGHBOUR and not egress
        tlvs = arrival if mapping.flags & FLAG_INTERFACE or unknown else b""
        if egress:
            return code, subcode, tlvs
        validate = m.header.global_flags & FLAG_VALIDATE
        if mapping.address in ALL_ROUTERS:
            after_silence = position > 0 and self.hops[position - 1].kind == "silent"
            require(not (validate and after_silence), "validate-after-silence", "RFC 4379 4.8", "V is set")
            validate = False
        if code == Code.EGRESS or not validate:
            code = UNKNOWN_UPSTREAM if unknown else SWITCHED
        kind = MAPPING_TYPES[hop.kind]
        return code, 1, tlv(kind, self._downstream(position, mapping).encode(kind)) + tlvs

    def _matches(self, hop: Hop, d: Datagram, mapping: Mapping) -> bool:
        """RFC 4379 3.3."""
        if mapping.address in ALL_ROUTERS:
            return True
        if [label for label in mapping.labels if label != IMPLICIT_NULL] != d.label_values():
            return False
        if mapping.address in UNKNOWN_NEIGHBOUR:
            return True
        return mapping.address in (hop.router_id, hop.interface) and mapping.interface == hop.interface

    def _downstream(self, position: int, asked: Mapping) -> Mapping:
        """There is one next hop, so it takes every flow that was offered."""
        following = self.hops[position + 1]
        mapping = Mapping(following.router_id, following.interface, (following.label,), 1500 - position)
        if asked.flows():
            return replace(mapping, multipath_type=asked.multipath_type, multipath=asked.multipath)
        return mapping
