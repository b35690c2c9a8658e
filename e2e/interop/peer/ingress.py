"""The ingress of the LSP: pings, and sends BFD down the label stack (RFC 5884 6, 7)."""

import math
import random
import time
from argparse import Namespace
from dataclasses import dataclass, replace
from ipaddress import ip_address

from bfd_checks import read_bfd
from commands import CARRIER_KEYS, Command, override_carrier, override_fields
from echo_checks import check_answer, check_reply, describe, read_echo
from echo_request import TLV_KEYS, request_tlvs
from events import emit, require
from frames import Datagram
from link import Link
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_PORT,
    ECHO_SIZE,
    FLAG_VALIDATE,
    PING_PORT,
    Bfd,
    Echo,
    Message,
    State,
    field_values,
    ntp_time,
)
from role import Entry, Role
from session import Session


@dataclass
class Request:
    """An echo request that went out."""

    datagram: Datagram
    header: Echo
    session: Session | None  # None for a send_echo command
    tag: object
    deadline: float


class Ingress(Role):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        link.hold_port(BFD_MULTIHOP_PORT)
        link.hold_port(BFD_PORT)
        self.ping_port = link.hold_port(0)
        self.handle = random.getrandbits(32)
        self.requests: list[Request] = []
        self.awaited: list[Request] = []
        self.last_ping: dict[int, float] = {}  # by session index
        loop = f"127.{random.randrange(256)}.{random.randrange(256)}.{random.randrange(1, 255)}"
        destination = options.destination or ip_address(
            loop if self.address.version == 4 else f"::ffff:{loop}"
        )
        self.carrier = Datagram(self.address, destination, 0, BFD_PORT, 1, labels=options.labels)
        echo_keys = {"timeout_ms", *field_values(Echo()), *TLV_KEYS, *CARRIER_KEYS}
        self.handlers |= {
            "add": (self._add, set()),
            "remove": (self._remove, {"session"}),
            "send_echo": (self._send_echo, echo_keys),
        }

    def tick(self, now: float) -> float:
        while self.created < self.options.sessions:
            self._add(Command({}))
        due = [super().tick(now)]
        for entry in list(self.entries.values()):
            if entry.session.leave_after == 0:
                self.remove(entry, "command")
            elif entry.session.leave_after is None:
                due.append(self._ping_if_due(entry, now))
        for request in [r for r in self.awaited if now >= r.deadline]:
            self.awaited.remove(request)
            emit("echo_timeout", id=request.tag, sequence=request.header.sequence)
        return min(due + [r.deadline for r in self.awaited])

    def receive(self, d: Datagram) -> None:
        # Our handle or discriminator gives away a packet with a wrong address or port.
        word = int.from_bytes(d.payload[8:12], "big")
        to_us = d.destination == self.address
        if word == self.handle or (to_us and d.destination_port == self.ping_port):
            self._receive_reply(d)
        elif to_us and d.destination_port in (BFD_PORT, BFD_MULTIHOP_PORT):
            self._receive_bfd(d)
        elif word in self.entries and d.source_port != PING_PORT:
            self._receive_bfd(d)

    def _receive_bfd(self, d: Datagram) -> None:
        if d.labels or d.has_lsp_destination():  # a return LSP
            right, port = d.has_lsp_destination(), BFD_PORT
        else:
            right, port = d.destination == self.address, BFD_MULTIHOP_PORT
            require(d.ip_ttl == 255, "bfd-ip-ttl", "RFC 5883 5", str(d.ip_ttl))
        require(right, "bfd-destination", "RFC 5884 7", str(d.destination))
        require(d.destination_port == port, "bfd-port", "RFC 5884 7", str(d.destination_port))
        if (p := read_bfd(d)) is None:
            return
        if not p.your_discriminator:
            self._check_zero(p)
        if (entry := self.demultiplex(d, p)) and self.admit(entry, d, p):
            entry.session.receive(p)

    def _check_zero(self, p: Bfd) -> None:
        """An egress that leaves Up has to say so with our discriminator first."""
        for session in (e.session for e in self.entries.values()):
            if session.remote_discriminator == p.my_discriminator and session.state == State.UP:
                told = session.remote_state != State.UP
                require(told, "bfd-down-without-discriminator", "RFC 7726 2.3", bytes(p).hex())

    def _receive_reply(self, d: Datagram) -> None:
        if (m := read_echo(d)) is None:
            return
        check_reply(d, m)
        request = self._match(m)
        require(request, "reply-unmatched", "RFC 8029 4.5", f"sequence {m.header.sequence}")
        session = request.session if request else None
        if request:
            check_answer(d, m, request.datagram)
            self.awaited = [r for r in self.awaited if r is not request]
        if session and session.state == State.UP and m.discriminator is not None:
            same = m.discriminator == session.remote_discriminator
            require(same, "reply-discriminator", "RFC 5884 6", str(m.discriminator))
        emit(
            "echo_reply",
            id=request.tag if request else None,
            session=session.index if session else None,
            **describe(d, m),
        )

    def _match(self, m: Message) -> Request | None:
        """One copied field is enough; check_answer then names those that differ."""
        for name in ("timestamp_sent", "sequence"):
            for request in reversed(self.requests):
                if request.header.getfieldval(name) == m.header.getfieldval(name):
                    return request
        return next((r for r in self.awaited if len(r.datagram.payload) < ECHO_SIZE), None)

    def _ping_if_due(self, entry: Entry, now: float) -> float:
        session = entry.session
        up = session.state == State.UP
        interval: float = (self.options.ping_ms if up else self.options.bootstrap_ms) / 1000
        if not interval:
            return math.inf
        if now >= self.last_ping.get(session.index, -math.inf) + interval:
            self.last_ping[session.index] = now
            if "echo" not in entry.muted:
                with_tlv = not up or self.options.repeat_discriminator  # RFC 5884 6.1
                self._ping(Command({"discriminator": session.discriminator} if with_tlv else {}), session)
        return self.last_ping[session.index] + interval

    def _ping(self, command: Command, session: Session | None) -> Request:
        """RFC 8029 4.3."""
        header = Echo(
            global_flags=FLAG_VALIDATE,
            reply_mode=self.options.reply_mode,
            handle=self.handle,
            sequence=len(self.requests) + 1,
            timestamp_sent=ntp_time(time.time()),
        )
        override_fields(header, command)
        datagram = replace(
            self.carrier,
            source_port=self.ping_port,
            destination_port=PING_PORT,
            ip_options=self.ip_options("echo"),
            payload=bytes(header) + request_tlvs(self.options.fec, command),
        )
        deadline = time.monotonic() + command.number("timeout_ms", 32, 2000) / 1000
        request = Request(
            override_carrier(datagram, command), header, session, command.fields.get("id"), deadline
        )
        self.link.send(request.datagram)
        self.requests.append(request)
        return request

    def _send_echo(self, command: Command) -> None:
        request = self._ping(command, None)
        self.awaited.append(request)
        if len(request.datagram.payload) >= ECHO_SIZE:
            if discriminator := Message(request.datagram.payload).discriminator:
                self.announced.add(discriminator)

    def _add(self, command: Command) -> None:
        # Passive: BFD packets from the ingress answer those of the egress (RFC 5884 6).
        emit("created", **self.create(self.carrier, passive=True).session.describe())

    def _remove(self, command: Command) -> None:
        for entry in self.selected(command):
            if entry.session.leave_after is None:
                entry.session.leave()
