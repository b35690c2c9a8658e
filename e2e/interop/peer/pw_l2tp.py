"""A pseudowire over L2TPv3 (RFC 3931 4.1), with the control channel of RFC 5085 6.1."""

import struct
from argparse import Namespace
from ipaddress import ip_address

from events import emit, require
from frames import ETHER_TYPES, Datagram, address_text, decode_ip, encode_ip, split_ip
from packets import Ach
from vccv import Incoming, Outgoing, Wire, read_message

PROTO_L2TP, L2TP_PORT = 115, 1701  # RFC 3931 4.1.1, 4.1.2.2
V_NIBBLE = 8  # RFC 5085 6.1
T_BIT, VERSION_MASK = 0x8000, 0x000F  # RFC 3931 4.1.2.1


def parse_cookie(text: str) -> bytes:
    cookie = bytes.fromhex(text)
    if len(cookie) not in (0, 4, 8):  # RFC 3931 5.4.4
        raise ValueError("a cookie has 0, 4 or 8 octets")
    return cookie


class L2tpNetwork:
    keys = {"session_id", "cookie", "v_bit", "l2tp_version", "outer_source"}

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.udp = options.psn == "l2tp-udp"
        self.wire = Wire(
            options.cv_type, session_id=options.out_session, cookie=options.out_cookie, outer_source=options.address
        )

    def encode(self, d: Outgoing) -> tuple[int, bytes]:
        o, w = self.options, d.wire
        data = struct.pack("!HH", w.l2tp_version, 0) if self.udp else b""
        data += struct.pack("!I", w.session_id) + w.cookie
        if w.customer:  # RFC 3931 4.6: with S clear the number is free, so it may be the channel type
            number = d.channel() if w.sequence is None else w.sequence
            data += struct.pack("!I", number) + d.customer_payload(V_NIBBLE)
        else:
            data += d.header(V_NIBBLE * w.v_bit) + d.body()
        outer = Datagram(w.outer_source or o.address, o.peer_address, o.local_port, o.peer_port, 255, data)
        return ETHER_TYPES[o.address.version], encode_ip(outer, None if self.udp else PROTO_L2TP)

    def decode(self, frame: bytes, ready: bool, arrived: float) -> Incoming | None:
        o = self.options
        if (parts := self._unwrap(frame, ready, arrived)) is None:
            return None
        d, udp, data = parts
        if not require(len(data) >= 4, "l2tp-length", "RFC 3931 4.1", d.payload.hex()):
            return None
        session_id, data = int.from_bytes(data[:4], "big"), data[4:]
        if session_id != o.in_session:
            control = not udp and not session_id  # RFC 3931 4.1.1.2
            require(control or o.shared, "l2tp-session", "RFC 3931 4.5", str(session_id))
            return None
        size, ends, ports = len(o.in_cookie), (d.source, d.destination), (d.source_port, d.destination_port)
        cookie, data = data[:size], data[size:]
        require(ends == (o.peer_address, o.address), "l2tp-address", "RFC 5085 6", f"{ends[0]} to {ends[1]}")
        if udp and self.udp:
            require(ports == (o.peer_port, o.local_port), "l2tp-port", "RFC 3931 4.1.2.2", str(ports))
        if not (
            require(udp == self.udp, "l2tp-transport", "RFC 3931 4.1", "UDP" if udp else "IP")
            and require(cookie == o.in_cookie, "l2tp-cookie", "RFC 3931 4.5", cookie.hex())
            and require(len(data) >= 4, "l2tp-length", "RFC 5085 6.1", d.payload.hex())
        ):
            return None
        outer: dict[str, object] = {
            "outer_source": address_text(d.source),
            "outer_destination": address_text(d.destination),
            "outer_source_port": d.source_port if udp else None,
            "outer_destination_port": d.destination_port if udp else None,
            "outer_ttl": d.ip_ttl,
            "outer_tos": d.tos,
            "session_id": session_id,
            "cookie": cookie.hex(),
            "labels": [],
            "label_ttls": [],
        }
        ach = Ach(data[:4])
        if not ach.nibble & V_NIBBLE:
            emit("customer", **outer, payload=data.hex())
            return None
        require(ach.nibble == V_NIBBLE, "sublayer-reserved", "RFC 5085 6.1", data[:4].hex())
        outer["cc_type"] = 1
        return read_message(ach, data[4:], o.cv_type, o.inner_source.version, ready, arrived, outer)

    def _unwrap(self, frame: bytes, ready: bool, arrived: float) -> tuple[Datagram, bool, bytes] | None:
        """The outer headers, whether they include UDP, and the message from its Session ID on."""
        o, packet = self.options, frame[14:]
        version = o.address.version
        if int.from_bytes(frame[12:14], "big") != ETHER_TYPES[version]:
            return None
        if (parts := split_ip(packet, version)) is None:
            return None
        ip, _, proto, data = parts
        if proto == PROTO_L2TP:
            ttl, tos = (ip.ttl, ip.tos) if version == 4 else (ip.hlim, ip.tc)
            return Datagram(ip_address(ip.src), ip_address(ip.dst), 0, 0, ttl, data, tos=tos), False, data
        if (d := decode_ip(packet, version, ready, arrived)) is None:
            return None
        # Our Session ID gives away a packet with a wrong port.
        marked = d.payload[:8] == struct.pack("!HHI", 3, 0, o.in_session)
        if d.destination_port != o.local_port and not marked:
            return None
        if not require(len(d.payload) >= 4, "l2tp-length", "RFC 3931 4.1.2.1", d.payload.hex()):
            return None
        flags, reserved = struct.unpack_from("!HH", d.payload)
        seen, section = d.payload[:4].hex(), "RFC 3931 4.1.2.1"
        if not require(flags & VERSION_MASK == 3, "l2tp-version", section, seen) or flags & T_BIT:
            return None
        require(not flags & ~VERSION_MASK and not reserved, "l2tp-reserved", section, seen)
        return d, True, d.payload[4:]
