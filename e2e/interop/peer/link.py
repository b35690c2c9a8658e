"""The packet socket on the peer's end of the veth."""

import ctypes
import socket
import struct
import time
from collections.abc import Iterator
from typing import Any, Protocol

from events import emit
from frames import ETHER_MPLS, Datagram, decode, encode, ethernet

ETH_P_ALL = 3
SOL_PACKET = 263
PACKET_AUXDATA = 8
TP_STATUS_CSUMNOTREADY = 8
SO_ATTACH_FILTER, SO_RCVBUFFORCE, SO_TIMESTAMPNS = 26, 33, 35
BPF_RET = 6
BATCH = 256  # frames between two looks at the timers


class Network(Protocol):
    """An encapsulation that takes the place of that in frames.py."""

    def encode(self, d: Any) -> tuple[int, bytes]:
        """The EtherType and what follows it."""

    def decode(self, frame: bytes, ready: bool, arrived: float) -> Datagram | None: ...


class Link:
    def __init__(self, interface: str, peer_mac: str, version: int) -> None:
        self.interface = interface
        self.peer_mac = peer_mac
        self.version = version
        self.channels = False  # whether G-ACh messages are received too
        self.mpls_type = ETHER_MPLS  # of the labelled frames that it sends
        self.network: Network | None = None
        self.held: list[socket.socket] = []
        # Protocol 0 until bind, so that no other interface's frames queue up.
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        self.socket.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        self.socket.bind((interface, ETH_P_ALL))
        self.socket.setblocking(False)
        self.mac: str = self.socket.getsockname()[4].hex(":")

    def hold_port(self, port: int) -> int:
        """Bind a UDP port (0: any) unread, so the kernel sends no ICMP error for it."""
        held = socket.socket(socket.AF_INET if self.version == 4 else socket.AF_INET6, socket.SOCK_DGRAM)
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, port != 0)
        held.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.interface.encode())
        held.bind(("", port))
        self.held.append(held)
        return int(held.getsockname()[1])

    def hold_protocol(self, protocol: int) -> None:
        """The same for an IP protocol. The filter is one instruction, "accept no octets"."""
        held = socket.socket(socket.AF_INET if self.version == 4 else socket.AF_INET6, socket.SOCK_RAW, protocol)
        held.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.interface.encode())
        # A raw socket with a full queue no longer counts as a listener.
        program = ctypes.create_string_buffer(struct.pack("HBBI", BPF_RET, 0, 0, 0))
        held.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(program)))
        self.held.append(held)

    def make_room(self, frames: int) -> None:
        """Let that many small frames wait unread."""
        self.socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, frames * 2048)

    def send(self, datagram: Datagram, copies: int = 1) -> None:
        if self.network:
            kind, data = self.network.encode(datagram)
            frame = ethernet(kind, self.mac, self.peer_mac) + data
        else:
            frame = encode(datagram, self.mac, self.peer_mac, self.mpls_type)
        try:
            for _ in range(copies):
                self.socket.send(frame)
        except OSError as error:
            emit("link_error", detail=str(error))

    def receive(self) -> Iterator[Datagram]:
        """The datagrams that wait on the socket."""
        for _ in range(BATCH):
            try:
                frame, ancillary, _flags, origin = self.socket.recvmsg(65535, 256)
            except BlockingIOError:
                return
            except OSError as error:
                emit("link_error", detail=str(error))
                return
            if origin[2] in (socket.PACKET_OUTGOING, socket.PACKET_OTHERHOST):
                continue
            ready, arrived = True, time.time()
            for level, kind, data in ancillary:
                if (level, kind) == (SOL_PACKET, PACKET_AUXDATA):
                    ready = not struct.unpack_from("I", data)[0] & TP_STATUS_CSUMNOTREADY
                elif (level, kind) == (socket.SOL_SOCKET, SO_TIMESTAMPNS):
                    seconds, nanoseconds = struct.unpack_from("ll", data)
                    arrived = seconds + nanoseconds / 1e9
            if self.network:
                datagram = self.network.decode(frame, ready, arrived)
            else:
                datagram = decode(frame, self.version, ready, arrived, self.channels)
            if datagram:
                yield datagram
