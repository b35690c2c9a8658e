"""What the head and the tail share: the encapsulations of RFC 9780 and the commands."""

import random
import struct
from argparse import Namespace
from dataclasses import replace
from ipaddress import ip_address

from commands import CARRIER_KEYS, Command, override_carrier, override_fields
from events import emit, require
from fec import FAMILIES
from frames import Address, Datagram, Label, address_text
from link import Link
from numbering import Numberer
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_SIZE,
    BFD_SOURCE_PORTS,
    Ach,
    Bfd,
    SourceAddress,
    State,
    field_values,
    state_name,
)
from role import Handler

ELI, GAL = 7, 13  # RFC 6790 3, RFC 5586 4
CHANNEL_BFD, CHANNEL_MULTIPOINT = 0x0007, 0x0013  # RFC 5885 3.2, RFC 9780 3.2
CARRIAGES = ("udp", "ach")
SEND_KEYS = {"carriage", "gal", "ach_version", "channel_type", *field_values(Bfd()), *CARRIER_KEYS}
SOURCE_TLV_KEYS = {"source_tlv", "tlv_type", "tlv_length", "tlv_family"}


def with_entropy(labels: tuple[Label, ...], entropy: int | None) -> tuple[Label, ...]:
    """RFC 6790 4.2: the ELI has the TTL of the label above it, the entropy label 0."""
    if entropy is None:
        return labels
    return *labels, Label(ELI, labels[-1].ttl if labels else None), Label(entropy, 0)


def in_channel(d: Datagram, channel: int, command: Command) -> Datagram:
    """The same payload and labels with a GAL and an ACH in place of IP and UDP."""
    labels = (*d.labels, Label(GAL, 1)) if command.number("gal", 1, 1) else d.labels
    if not labels:
        raise ValueError("an ACH needs a label")
    version, channel = command.number("ach_version", 4, 0), command.number("channel_type", 16, channel)
    return replace(d, labels=labels, ach=Ach(version=version, channel_type=channel))


def source_tlv(address: Address, command: Command) -> bytes:
    """RFC 7212 4.1. Length counts the value: Reserved, Address Family and Address (3.2)."""
    if not command.number("source_tlv", 1, 1):
        return b""
    header = SourceAddress(
        type=command.number("tlv_type", 8, 0),
        length=command.number("tlv_length", 16, 4 + len(address.packed)),
        family=command.number("tlv_family", 16, FAMILIES[address.version]),
    )
    return bytes(header) + address.packed


def read_source_tlv(data: bytes) -> Address | None:
    """The head's address from what follows the BFD packet, RFC 9780 3.2."""
    seen, section = data.hex(), "RFC 7212 4.1"
    if not require(data, "source-tlv-missing", "RFC 9780 3.2", "nothing follows the BFD packet"):
        return None
    if not require(data[0] == 0, "source-tlv-type", section, seen):
        return None
    whole = len(data) >= 8 and 8 <= 4 + struct.unpack_from("!H", data, 2)[0] <= len(data)
    if not require(whole, "source-tlv-length", section, seen):
        return None
    t = SourceAddress(data[:8])
    require(t.reserved1 == t.reserved2 == 0, "source-tlv-reserved", "RFC 7212 3", seen)
    size = {FAMILIES[4]: 4, FAMILIES[6]: 16}.get(t.family)
    if not require(size, "source-tlv-family", section, seen):
        return None
    if not require(t.length - 4 == size, "source-tlv-length", section, seen):
        return None
    return ip_address(data[8 : 4 + t.length])


def read_labels(d: Datagram) -> tuple[Label, ...] | None:
    """The stack without entropy labels and GAL. None if the packet is to be dropped."""
    rest, labels, seen = list(d.labels), [], str(d.label_values())
    while rest:
        label = rest.pop(0)
        if label.value == ELI:
            if not require(rest, "entropy-missing", "RFC 6790 4.1", seen):
                return None
            entropy = rest.pop(0)
            require(entropy.value > 15, "entropy-reserved", "RFC 6790 3", seen)
            require(entropy.ttl == 0, "entropy-ttl", "RFC 6790 4.2", str(entropy.ttl))
        elif label.value == GAL:
            if not require(d.ach is not None and not rest, "gal", "RFC 5586 4.2", seen):
                return None
            require(label.ttl, "gal-ttl", "RFC 5586 4.2.1.1", "0")
        else:
            labels.append(label)
    if d.ach is not None:
        require(not d.ach.reserved, "ach-reserved", "RFC 5586 2.1", bytes(d.ach).hex())
        if not require(d.ach.version == 0, "ach-version", "RFC 5586 2.1", bytes(d.ach).hex()):
            return None
    return tuple(labels)


def check_routed(d: Datagram, address: Address) -> None:
    """A unicast packet in IP/UDP, RFC 9780 5."""
    require(d.destination == address, "bfd-destination", "RFC 9780 5", str(d.destination))
    require(d.destination_port == BFD_MULTIHOP_PORT, "bfd-port", "RFC 9780 5", str(d.destination_port))
    require(d.ip_ttl == 255, "bfd-ip-ttl", "RFC 5883 5", str(d.ip_ttl))


def report(event: str, d: Datagram, p: Bfd, tlv_source: Address | None = None, **more: object) -> None:
    headers = d.describe()
    if d.ach is not None:
        headers = {k: v if k in ("labels", "label_ttls") else None for k, v in headers.items()}
        headers["source"] = tlv_source and address_text(tlv_source)
    fields = {
        "monotonic": d.monotonic(),
        "carriage": "udp" if d.ach is None else "ach",
        "channel_type": None if d.ach is None else d.ach.channel_type,
        **headers,
        **field_values(p),
        "state": state_name(p.state),
        "trailer": d.payload[BFD_SIZE:].hex(),
    }
    emit(event, **fields, **more)


def override_bfd(packet: Bfd, command: Command) -> Bfd:
    if "state" in command:
        names = tuple(state_name(s) for s in State)
        command = Command({**command.fields, "state": names.index(command.text("state", among=names))})
    override_fields(packet, command)
    return packet


class Multipoint:
    def __init__(self, link: Link, options: Namespace) -> None:
        link.channels = True
        link.hold_port(BFD_MULTIHOP_PORT)
        self.link = link
        self.options = options
        self.address: Address = options.address
        self.port = random.choice(BFD_SOURCE_PORTS)
        self.muted: set[str] = {"bfd", "echo"} if options.muted else set()
        self.handlers: dict[str, Handler] = {
            "mute": (self._mute, {"what"}),
            "unmute": (self._mute, {"what"}),
        }

    def execute(self, command: Command) -> None:
        handler, keys = self.handlers[command.text("cmd", among=tuple(self.handlers))]
        command.allow(keys | {"cmd", "id"})
        handler(command)

    def ip_options(self, traffic: str) -> str:
        return str(self.options.ip_options) if self.options.ip_options_on in (traffic, "all") else "none"

    def routed(self, destination: Address, packet: Bfd, numberer: Numberer, command: Command) -> Datagram:
        """RFC 9780 5 and RFC 5883."""
        d = numberer.fill(Datagram(self.address, destination, self.port, BFD_MULTIHOP_PORT, 255), packet)
        return override_carrier(replace(d, ip_options=self.ip_options("bfd")), command)

    def _mute(self, command: Command) -> None:
        what = command.text("what", "all", ("all", "bfd", "echo"))
        traffic = {"bfd", "echo"} if what == "all" else {what}
        self.muted = self.muted | traffic if command.text("cmd") == "mute" else self.muted - traffic
