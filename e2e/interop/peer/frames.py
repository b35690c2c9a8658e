"""UDP datagrams in IP or G-ACh messages under a label stack, to and from Ethernet frames."""

import random
import time
from dataclasses import dataclass, replace
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from scapy.layers.inet import IP, UDP, IPOption_NOP, IPOption_Router_Alert
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop, PadN, RouterAlert
from scapy.layers.l2 import Ether
from scapy.packet import Packet, Raw
from scapy.utils import checksum

from events import require
from packets import Ach, LabelEntry

Address = IPv4Address | IPv6Address

ETHER_TYPES = {4: 0x0800, 6: 0x86DD}
ETHER_MPLS, ETHER_MPLS_MULTICAST = 0x8847, 0x8848
PROTO_HOP_BY_HOP, PROTO_UDP, PROTO_DESTINATION_OPTIONS = 0, 17, 60
IP_OPTIONS = ("none", "router-alert", "padding")

# RFC 5884 7, RFC 9570 4 and the dummy prefix of RFC 9780.
LSP_DESTINATIONS = [
    ip_network(n) for n in ("127.0.0.0/8", "::ffff:127.0.0.0/104", "::1/128", "100:0:0:1::/64")
]


@dataclass(frozen=True)
class Label:
    value: int
    ttl: int | None = None  # None: send 255, expect whatever the RFCs allow


def parse_labels(text: str) -> tuple[Label, ...]:
    labels = []
    for item in text.split(",") if text not in ("", "none") else []:
        value, _, ttl = item.partition("/")
        if not (0 <= int(value) < 2**20 and 0 <= int(ttl or 0) < 256):
            raise ValueError(f"label or TTL out of range: {item!r}")
        labels.append(Label(int(value), int(ttl) if ttl else None))
    return tuple(labels)


def random_lsp_destination(version: int) -> Address:
    """RFC 5884 7."""
    loop = f"127.{random.randrange(256)}.{random.randrange(256)}.{random.randrange(1, 255)}"
    return ip_address(loop if version == 4 else f"::ffff:{loop}")


def address_text(address: Address) -> str:
    mapped = address.ipv4_mapped if isinstance(address, IPv6Address) else None
    return f"::ffff:{mapped}" if mapped else str(address)


@dataclass(frozen=True)
class Datagram:
    source: Address
    destination: Address
    source_port: int
    destination_port: int
    ip_ttl: int
    payload: bytes = b""
    labels: tuple[Label, ...] = ()
    tos: int = 0
    ip_options: str = "none"
    arrived: float = 0.0  # the kernel's receive time, in Unix seconds
    ach: Ach | None = None  # if set, it stands in for IP and UDP, whose fields mean nothing
    dont_fragment: bool = False
    size: int = 0  # of a received frame, less its Ethernet header

    def monotonic(self) -> float:
        """The receive time on CLOCK_MONOTONIC."""
        return time.monotonic() - (time.time() - self.arrived)

    def has_lsp_destination(self) -> bool:
        return any(self.destination in net for net in LSP_DESTINATIONS)

    def on_lsp(self) -> bool:
        """Labelled, or stripped of its last label by the penultimate hop."""
        return bool(self.labels) or self.has_lsp_destination()

    def label_values(self) -> list[int]:
        return [label.value for label in self.labels]

    def describe(self) -> dict[str, object]:
        return {
            "source": address_text(self.source),
            "destination": address_text(self.destination),
            "source_port": self.source_port,
            "destination_port": self.destination_port,
            "ip_ttl": self.ip_ttl,
            "tos": self.tos,
            "ip_options": self.ip_options,
            "labels": self.label_values(),
            "label_ttls": [label.ttl for label in self.labels],
        }


def ethernet(kind: int, source_mac: str, destination_mac: str) -> bytes:
    return bytes(Ether(src=source_mac, dst=destination_mac, type=kind))


def encode(d: Datagram, source_mac: str, destination_mac: str, mpls_type: int) -> bytes:
    kind = mpls_type if d.labels else ETHER_TYPES[d.source.version]
    frame = ethernet(kind, source_mac, destination_mac) + encode_labels(d.labels)
    return frame + (encode_ip(d) if d.ach is None else bytes(d.ach) + d.payload)


def encode_labels(labels: tuple[Label, ...]) -> bytes:
    data = b""
    for position, label in enumerate(labels, 1):
        ttl = 255 if label.ttl is None else label.ttl
        data += bytes(LabelEntry(label=label.value, bottom=position == len(labels), ttl=ttl))
    return data


def encode_ip(d: Datagram, protocol: int | None = None) -> bytes:
    """The IP packet: with UDP, or with the payload directly in another protocol."""
    if d.source.version != d.destination.version:
        raise ValueError("source and destination are of different families")
    header = _ip_header(d)
    if protocol is None:
        return bytes(header / UDP(sport=d.source_port, dport=d.destination_port) / Raw(d.payload))
    header.lastlayer().setfieldval("proto" if d.source.version == 4 else "nh", protocol)
    return bytes(header / Raw(d.payload))


def _ip_header(d: Datagram) -> Packet:
    source, destination = str(d.source), str(d.destination)
    if d.source.version == 4:
        header = IP(src=source, dst=destination, ttl=d.ip_ttl, tos=d.tos, flags="DF" if d.dont_fragment else 0)
        if d.ip_options != "none":
            alert = d.ip_options == "router-alert"
            header.options = [IPOption_Router_Alert()] if alert else [IPOption_NOP()] * 4
        return header
    header = IPv6(src=source, dst=destination, hlim=d.ip_ttl, tc=d.tos)
    if d.ip_options == "none":
        return header
    # 69 is the MPLS OAM value, RFC 8029 4.3.
    option = RouterAlert(value=69) if d.ip_options == "router-alert" else PadN(optdata=bytes(4))
    return header / IPv6ExtHdrHopByHop(options=[option])


def decode(frame: bytes, version: int, checksum_ready: bool, arrived: float, channels: bool) -> Datagram | None:
    """The frame's datagram; None if it is damaged or is not UDP in this IP version or a wanted ACH."""
    kind, data = int.from_bytes(frame[12:14], "big"), frame[14:]
    labels: tuple[Label, ...] = ()
    if kind == ETHER_MPLS:
        if (stack := split_labels(data)) is None:
            return None
        labels, data = stack
    elif kind != ETHER_TYPES[version]:
        return None
    if channels and labels and data[0] >> 4 == 1:  # RFC 5586 2.1
        if not require(len(data) >= 4, "ach-length", "RFC 5586 2.1", data.hex()):
            return None
        nobody = IPv4Address(0)
        return Datagram(nobody, nobody, 0, 0, 0, data[4:], labels, arrived=arrived, ach=Ach(data[:4]))
    d = decode_ip(data, version, checksum_ready, arrived)
    return d and replace(d, labels=labels, size=len(frame) - 14)


def split_labels(data: bytes) -> tuple[tuple[Label, ...], bytes] | None:
    """The label stack and the payload, which is not empty."""
    labels: list[Label] = []
    bottom = False
    while not bottom:
        if not require(len(data) > 4, "label-stack", "RFC 3032 2.1", "no bottom or no payload"):
            return None
        entry, data = LabelEntry(data[:4]), data[4:]
        labels.append(Label(entry.label, entry.ttl))
        bottom = bool(entry.bottom)
    return tuple(labels), data


def split_ip(data: bytes, version: int) -> tuple[Packet, str, int, bytes] | None:
    """The header, the kind of its options, the protocol and the payload."""
    if not data or data[0] >> 4 != version:
        return None
    return _split_ipv4(data) if version == 4 else _split_ipv6(data)


def decode_ip(data: bytes, version: int, checksum_ready: bool, arrived: float) -> Datagram | None:
    parts = split_ip(data, version)
    if parts is None or parts[2] != PROTO_UDP:
        return None
    ip, options, _, segment = parts
    source, destination = ip_address(ip.src), ip_address(ip.dst)
    udp = UDP(segment[:8]) if len(segment) >= 8 else None
    if udp is None or udp.len != len(segment):
        require(False, "udp-length", "RFC 768", f"IP carries {len(segment)} octets")
        return None
    if checksum_ready and (udp.chksum or version == 6):
        # Both pseudo-headers have this sum.
        pseudo = source.packed + destination.packed + bytes([0, PROTO_UDP]) + segment[4:6]
        good = udp.chksum and checksum(pseudo + segment) == 0
        section = "RFC 768" if version == 4 else "RFC 8200 8.1"
        if not require(good, "udp-checksum", section, f"{udp.chksum:#06x} to port {udp.dport}"):
            return None
    ttl, tos = (ip.ttl, ip.tos) if version == 4 else (ip.hlim, ip.tc)
    d = Datagram(source, destination, udp.sport, udp.dport, ttl, segment[8:], (), tos, options, arrived)
    return replace(d, dont_fragment=version == 4 and bool(ip.flags.DF))


def _split_ipv4(data: bytes) -> tuple[Packet, str, int, bytes] | None:
    size, total = (data[0] & 15) * 4, int.from_bytes(data[2:4], "big")
    if not require(20 <= size <= total <= len(data), "ip-length", "RFC 791 3.1", f"total {total}"):
        return None
    if not require(checksum(data[:size]) == 0, "ip-checksum", "RFC 791 3.1", data[:size].hex()):
        return None
    ip = IP(data[:size])
    if ip.frag or ip.flags.MF:
        return None
    alert = any(isinstance(o, IPOption_Router_Alert) for o in ip.options)
    return ip, _options_name(size > 20, alert), ip.proto, data[size:total]


def _split_ipv6(data: bytes) -> tuple[Packet, str, int, bytes] | None:
    total = 40 + int.from_bytes(data[4:6], "big")
    if not require(total <= len(data), "ip-length", "RFC 8200 3", f"total {total}"):
        return None
    ip, rest = IPv6(data[:40]), data[40:total]
    proto, alert = ip.nh, False
    while proto in (PROTO_HOP_BY_HOP, PROTO_DESTINATION_OPTIONS) and len(rest) >= 8:
        size = 8 + rest[1] * 8
        alert |= any(isinstance(o, RouterAlert) for o in IPv6ExtHdrHopByHop(rest[:size]).options)
        proto, rest = rest[0], rest[size:]
    return ip, _options_name(ip.nh != proto, alert), proto, rest


def _options_name(present: bool, alert: bool) -> str:
    return "router-alert" if alert else "other" if present else "none"
