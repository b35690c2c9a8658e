"""The Downstream Mapping TLV (RFC 4379 3.3), its successor (RFC 8029 3.4), and the Interface and Label Stack TLV."""

import struct
from dataclasses import dataclass
from ipaddress import ip_address

from events import require
from frames import Address, Label, encode_labels
from p2mp import DETAILED_MAPPING, DOWNSTREAM_MAPPING
from packets import Tlvs, tlv
from sbfd import is_labelled_destination

INTERFACE_AND_LABELS = 7
RFC_4379_TLVS = 1, DOWNSTREAM_MAPPING, 3, 5, INTERFACE_AND_LABELS, 9, 10
SECTIONS = {DOWNSTREAM_MAPPING: "RFC 4379 3.3", DETAILED_MAPPING: "RFC 8029 3.4"}
MISMATCH, UNKNOWN_UPSTREAM, SWITCHED, LAST_RFC_4379_CODE = 5, 6, 8, 13

ADDRESS_TYPES = {(4, True): 1, (4, False): 2, (6, True): 3, (6, False): 4}  # by IP version and whether numbered
ADDRESS_SIZES = {1: (4, 4), 2: (4, 4), 3: (16, 16), 4: (16, 4)}  # of the address and the interface
UNKNOWN_NEIGHBOUR = ip_address("127.0.0.1"), ip_address("::1")
ALL_ROUTERS = ip_address("224.0.0.2"), ip_address("ff02::2")
FLAG_INTERFACE, FLAGS_DEFINED = 2, 3
IMPLICIT_NULL = 3
PROTOCOL_LDP, LAST_PROTOCOL = 3, 6  # RFC 8287 6 adds OSPF and IS-IS
MULTIPATH_SUB_TLV, LABELS_SUB_TLV = 1, 2
NO_MULTIPATH, ADDRESSES, RANGES, ADDRESS_MASK, LABEL_MASK = 0, 2, 4, 8, 9
LARGEST_RANGE = 2**16  # that is spelt out


@dataclass(frozen=True)
class Mapping:
    address: Address
    interface: Address | int  # an index if it is unnumbered
    labels: tuple[int, ...]
    mtu: int = 1500
    flags: int = 0
    multipath_type: int = NO_MULTIPATH
    multipath: bytes = b""

    def describe(self) -> dict[str, object]:
        return {
            "address": str(self.address),
            "interface": str(self.interface),
            "labels": self.labels,
            "mtu": self.mtu,
            "flags": self.flags,
            "multipath_type": self.multipath_type,
            "multipath": self.multipath.hex(),
        }

    def encode(self, kind: int) -> bytes:
        """The value of a TLV of type 2 or 20."""
        address_type, addresses = _encode_addresses(self.address, self.interface)
        start = struct.pack("!HBB", self.mtu, address_type, self.flags) + addresses
        # A label's entry has the protocol in place of the TTL.
        labels = encode_labels(tuple(Label(value, PROTOCOL_LDP) for value in self.labels))
        if kind == DOWNSTREAM_MAPPING:
            return start + struct.pack("!BBH", self.multipath_type, 0, len(self.multipath)) + self.multipath + labels
        subs = tlv(LABELS_SUB_TLV, labels)
        if self.multipath:
            header = struct.pack("!BHx", self.multipath_type, len(self.multipath))
            subs += tlv(MULTIPATH_SUB_TLV, header + self.multipath)
        return start + struct.pack("!2xH", len(subs)) + subs

    def flows(self) -> set[int] | None:
        """The addresses or labels of the Multipath Information (RFC 4379 3.3.1); None if that is malformed."""
        data, kind = self.multipath, self.multipath_type
        size = 4 if kind == LABEL_MASK else len(self.address.packed)
        if not data:
            return set() if kind in (NO_MULTIPATH, ADDRESSES, RANGES, ADDRESS_MASK, LABEL_MASK) else None
        numbers = [int.from_bytes(data[i:i + size], "big") for i in range(0, len(data), size)]
        if kind == ADDRESSES and not len(data) % size:
            return set(numbers)
        if kind == RANGES and not len(data) % (2 * size) and numbers == sorted(numbers):
            ranges = zip(numbers[::2], numbers[1::2])
            return {n for low, high in ranges for n in range(low, min(high, low + LARGEST_RANGE) + 1)}
        bits = 8 * (len(data) - size)
        if kind in (ADDRESS_MASK, LABEL_MASK) and bits >= 32 and bits.bit_count() == 1 and not numbers[0] % bits:
            mask = int.from_bytes(data[size:], "big")
            return {numbers[0] + i for i in range(bits) if mask >> (bits - 1 - i) & 1}
        return None


def _encode_addresses(address: Address, interface: Address | int) -> tuple[int, bytes]:
    if isinstance(interface, int):
        return ADDRESS_TYPES[address.version, False], address.packed + interface.to_bytes(4, "big")
    if interface.version != address.version:
        raise ValueError("the address and the interface are of different families")
    return ADDRESS_TYPES[address.version, True], address.packed + interface.packed


def _split_addresses(address_type: int, data: bytes) -> tuple[Address, Address | int, bytes] | None:
    """The address, the interface and what follows them."""
    if address_type not in ADDRESS_SIZES or len(data) < sum(ADDRESS_SIZES[address_type]):
        return None
    size, end = ADDRESS_SIZES[address_type][0], sum(ADDRESS_SIZES[address_type])
    numbered = address_type % 2
    interface = ip_address(data[size:end]) if numbered else int.from_bytes(data[size:end], "big")
    return ip_address(data[:size]), interface, data[end:]


def _split_old(data: bytes) -> tuple[int, bytes, bytes] | None:
    """The Multipath Type, the Multipath Information and the labels."""
    kind, _, length = struct.unpack_from("!BBH", data)
    return (kind, data[4:4 + length], data[4 + length:]) if 4 + length <= len(data) else None


def _split_detailed(data: bytes) -> tuple[int, bytes, bytes] | None:
    subs = Tlvs(data[4:])
    multipath = subs.first(MULTIPATH_SUB_TLV) or bytes(4)
    if subs.overrun or int.from_bytes(data[2:4], "big") != len(data) - 4:
        return None
    if int.from_bytes(multipath[1:3], "big") != len(multipath) - 4:
        return None
    return multipath[0], multipath[4:], subs.first(LABELS_SUB_TLV) or b""


def read_mapping(kind: int, value: bytes) -> Mapping | None:
    """Check the value of a TLV of type 2 or 20. None if it is malformed."""
    section, seen = SECTIONS[kind], value.hex()
    start = _split_addresses(value[2], value[4:]) if len(value) >= 4 else None
    split = _split_old if kind == DOWNSTREAM_MAPPING else _split_detailed
    rest = split(start[2]) if start and len(start[2]) >= 4 else None
    if start is None or rest is None or len(rest[2]) % 4:
        require(False, "mapping-format", section, seen)
        return None
    entries = [entry for entry, in struct.iter_unpack("!I", rest[2])]
    labels, mtu = tuple(entry >> 12 for entry in entries), int.from_bytes(value[:2], "big")
    m = Mapping(start[0], start[1], labels, mtu, value[3], rest[0], rest[1])
    require(not m.flags & ~FLAGS_DEFINED, "mapping-flags", section, seen)
    require(m.address not in UNKNOWN_NEIGHBOUR + ALL_ROUTERS or m.interface == 0, "mapping-unnumbered", section, seen)
    require(labels or m.address in ALL_ROUTERS, "mapping-labels", section, seen)
    bottoms = [entry >> 8 & 1 for entry in entries]
    require(not entries or bottoms == [0] * (len(entries) - 1) + [1], "mapping-bottom", section, seen)
    require(all(entry & 255 <= LAST_PROTOCOL for entry in entries), "mapping-protocol", section, seen)
    flows = m.flows()
    family = type(m.address)
    loopbacks = m.multipath_type == LABEL_MASK or all(is_labelled_destination(family(n)) for n in flows or ())
    return m if require(flows is not None and loopbacks, "mapping-multipath", "RFC 4379 3.3.1", seen) else None


def arrival_tlv(address: Address, interface: Address, labels: tuple[Label, ...]) -> bytes:
    """RFC 4379 3.6."""
    address_type, addresses = _encode_addresses(address, interface)
    return tlv(INTERFACE_AND_LABELS, struct.pack("!B3x", address_type) + addresses + encode_labels(labels))


def read_arrival(value: bytes) -> tuple[Address | int, tuple[Label, ...]] | None:
    """Check the value of an Interface and Label Stack TLV, and return those two."""
    parts = _split_addresses(value[0], value[4:]) if len(value) >= 4 else None
    if parts is None or len(parts[2]) % 4 or any(value[1:4]):
        require(False, "arrival-format", "RFC 4379 3.6", value.hex())
        return None
    return parts[1], tuple(Label(entry >> 12, entry & 255) for entry, in struct.iter_unpack("!I", parts[2]))
