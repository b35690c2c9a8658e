"""The values of the Segment Routing FECs: prefixes (RFC 8287, RFC 8690) and tree instances (RFC 9961)."""

import struct
from ipaddress import ip_address, ip_interface

from events import require

SR_PREFIXES = {4: 34, 6: 35}  # by IP version
PREFIX_SIZES = {34: 8, 35: 20}  # RFC 8690 4.1, 4.2
RESERVED = bytes(2)

SR_TREE = 41
TREE_START = struct.Struct("!HBB")  # address family, address length, reserved
TREE_END = struct.Struct("!IH")  # Tree-ID, Instance-ID
ROOT_FAMILIES = {4: 1, 16: 2}  # by address length


def prefix_fec(prefix: str, protocol: str, short: bool) -> tuple[int, bytes]:
    """The type and the value. A short one leaves out the reserved octets, as some did before RFC 8690."""
    net = ip_interface(prefix)
    value = net.ip.packed + bytes([net.network.prefixlen, int(protocol)])
    return SR_PREFIXES[net.version], value if short else value + RESERVED


def check_prefix(kind: int, value: bytes) -> bool:
    if not require(len(value) == PREFIX_SIZES[kind], "fec-length", "RFC 8690 4", f"type {kind}, {value.hex()}"):
        return False
    return require(value.endswith(RESERVED), "fec-reserved", "RFC 8287 5", value.hex())


def tree_fec(root: str, tree: str, instance: str) -> tuple[int, bytes]:
    """RFC 9961 3.2.1.1."""
    if not (0 <= int(tree) < 2**32 and 0 <= int(instance) < 2**16):
        raise ValueError(f"an ID is out of range: {tree}, {instance}")
    address = ip_address(root).packed
    start = TREE_START.pack(ROOT_FAMILIES[len(address)], len(address), 0)
    return SR_TREE, start + address + TREE_END.pack(int(tree), int(instance))


def tree_text(value: bytes) -> str | None:
    """The text form; None unless it is well formed."""
    root = value[TREE_START.size:-TREE_END.size]
    if len(root) not in ROOT_FAMILIES or TREE_START.unpack_from(value)[:2] != (ROOT_FAMILIES[len(root)], len(root)):
        return None
    tree, instance = TREE_END.unpack(value[-TREE_END.size:])
    return f"sr-p2mp,{ip_address(root)},{tree},{instance}"


def check_tree_reserved(value: bytes) -> None:
    """For a well-formed value. A receiver ignores the field, so the FEC stays usable."""
    require(not TREE_START.unpack_from(value)[2], "fec-reserved", "RFC 9961 3.2.1.1", value.hex())
