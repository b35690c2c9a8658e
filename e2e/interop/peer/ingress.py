"""The ingress of the LSP: pings, and sends BFD down the label stack (RFC 5884 6, 7)."""

import math
import random
import time
from argparse import Namespace
from dataclasses import dataclass, replace

from commands import CARRIER_KEYS, Command, override_carrier, override_fields
from directed import PATH_KEYS, REFUSALS, came_on_lsp, check_directed_answer, describe_directed, path_tlvs
from echo_checks import check_answer, check_reply, read_echo
from echo_request import TLV_KEYS, request_tlvs
from events import emit, require
from frames import Datagram, Label, random_lsp_destination
from link import Link
from lsp_end import check_carrier
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_PORT,
    ECHO_SIZE,
    FLAG_VALIDATE,
    MODE_SPECIFIED_PATH,
    PING_PORT,
    Bfd,
    Diag,
    Echo,
    Message,
    State,
    field_values,
    ntp_time,
)
from path_fec import RFC_7110_FECS, Path, parse_optional_path
from role import Entry, Role
from session import Session
from stamp_sender import STAMP_KEYS, Sender


@dataclass
class Request:
    """An echo request that went out."""

    datagram: Datagram
    header: Echo
    session: Session | None  # None for a send_echo command
    tag: object
    deadline: float


@dataclass
class Steering:
    """What a session asks of its reverse path (RFC 9612), and what it sees."""

    path: Path | None  # None: no TLV
    changed_at: int | None = None  # the first request with a change that no reply has confirmed
    was_up: bool = False
    way: tuple[bool, list[int]] | None = None  # whether routed, and the labels


def _written(path: Path | None) -> str:
    return "none" if path is None else "+".join(f"raw,{f.kind},{f.value.hex()}" for f in path) or "empty"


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
        self.reverse_path: Path | None = options.reverse_path
        self.steering: dict[int, Steering] = {}  # by session index
        self.directed = False  # whether a request has asked for a reverse path
        destination = options.destination or random_lsp_destination(self.address.version)
        self.carrier = Datagram(self.address, destination, 0, BFD_PORT, 1, labels=options.labels)
        self.stamp = Sender(link, self.carrier)
        echo_keys = {"timeout_ms", *field_values(Echo()), *TLV_KEYS, *PATH_KEYS, *CARRIER_KEYS}
        self.handlers |= {
            "add": (self._add, set()),
            "remove": (self._remove, {"session"}),
            "reverse_path": (self._set_reverse_path, {"session", "path"}),
            "send_echo": (self._send_echo, echo_keys),
            "send_stamp": (self.stamp.send, STAMP_KEYS),
        }

    def tick(self, now: float) -> float:
        while self.created < self.options.sessions:
            self._add(Command({}))
        due = [super().tick(now), self.stamp.tick(now)]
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
        if d.destination_port == self.stamp.port:
            self.stamp.receive(d)
        elif word == self.handle or (to_us and d.destination_port == self.ping_port):
            self._receive_reply(d)
        elif (to_us or (self.directed and d.on_lsp())) and d.destination_port in (BFD_PORT, BFD_MULTIHOP_PORT):
            self._receive_bfd(d)
        elif word in self.entries and d.source_port != PING_PORT:
            self._receive_bfd(d)

    def _receive_bfd(self, d: Datagram) -> None:
        if d.on_lsp():  # a return LSP, with whatever labels
            check_carrier(d, tuple(Label(value) for value in d.label_values()), "bfd", "RFC 5884 7")
        else:
            require(d.ip_ttl == 255, "bfd-ip-ttl", "RFC 5883 5", str(d.ip_ttl))
            require(d.destination == self.address, "bfd-destination", "RFC 5884 7", str(d.destination))
        port = BFD_PORT if d.on_lsp() else BFD_MULTIHOP_PORT
        require(d.destination_port == port, "bfd-port", "RFC 5884 7", str(d.destination_port))
        if (p := self.read(d)) is None:
            return
        if not p.your_discriminator:
            self._check_zero(p)
        if (entry := self.demultiplex(d, p)) and self.admit(entry, d, p):
            self._note_way(entry.session, d)
            entry.session.receive(p)

    def _note_way(self, session: Session, d: Datagram) -> None:
        steering, way = self.steering[session.index], (not d.on_lsp(), d.label_values())
        if way != steering.way:
            emit("return_path", **session.describe(), **d.describe(), routed=way[0], first=not steering.way)
            steering.way = way

    def _check_zero(self, p: Bfd) -> None:
        """An egress that leaves Up has to say so with our discriminator first."""
        for session in (e.session for e in self.entries.values()):
            if session.remote_discriminator == p.my_discriminator and session.state == State.UP:
                told = session.remote_state != State.UP
                require(told, "bfd-down-without-discriminator", "RFC 7726 2.3", bytes(p).hex())

    def _receive_reply(self, d: Datagram) -> None:
        if (m := read_echo(d)) is None:
            return
        check_reply(d, m, came_on_lsp(d, m))
        request = self._match(m)
        require(request, "reply-unmatched", "RFC 8029 4.5", f"sequence {m.header.sequence}")
        session = request.session if request else None
        if request:
            check_answer(d, m, request.datagram, came_on_lsp(d, m))
            check_directed_answer(d, m, request.datagram)
            self.awaited = [r for r in self.awaited if r is not request]
            self.answered(d, m, request.datagram, request.tag)
        if request and session:
            steering = self.steering[session.index]
            if steering.changed_at is not None and request.header.sequence >= steering.changed_at:
                steering.changed_at = None
        refused = m.header.return_code in REFUSALS  # its TLV 15 is ours, RFC 9612 3.1
        if session and session.state == State.UP and m.discriminator is not None and not refused:
            same = m.discriminator == session.remote_discriminator
            require(same, "reply-discriminator", "RFC 5884 6", str(m.discriminator))
        emit(
            "echo_reply",
            id=request.tag if request else None,
            session=session.index if session else None,
            **describe_directed(d, m),
        )

    def answered(self, d: Datagram, m: Message, sent: Datagram, tag: object) -> None:
        """For a role that checks more of a reply."""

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
        steering = self.steering[session.index]
        failed = steering.was_up and not up and session.diag == Diag.DETECTION_EXPIRED
        steering.was_up = up
        if failed and steering.path and not self.options.no_verify:  # RFC 9612 3.3
            self._ping_for(entry, True, steering.path)
        settled = up and steering.changed_at is None
        interval: float = (self.options.ping_ms if settled else self.options.bootstrap_ms) / 1000
        if not interval:
            return math.inf
        if now >= self.last_ping.get(session.index, -math.inf) + interval:
            self.last_ping[session.index] = now
            with_tlv = not settled or self.options.repeat_discriminator  # RFC 5884 6.1
            tunnel = any(fec.kind in RFC_7110_FECS for fec in steering.path or ())
            verify = settled and tunnel and not self.options.no_verify  # RFC 9612 5
            self._ping_for(entry, with_tlv, steering.path if verify else None)
        return self.last_ping[session.index] + interval

    def _ping_for(self, entry: Entry, with_tlv: bool, reply_path: Path | None) -> None:
        session = entry.session
        fields: dict[str, object] = {"reply_path": _written(reply_path)}
        if with_tlv:  # TLV 15 alone would withdraw the reverse path, RFC 9612 3.1
            path = self.steering[session.index].path
            fields |= {"discriminator": session.discriminator, "reverse_path": _written(path)}
        if "echo" not in entry.muted:
            self._ping(Command(fields), session)

    def _ping(self, command: Command, session: Session | None) -> Request:
        """RFC 8029 4.3."""
        specified = command.text("reply_path", "none") != "none"  # RFC 7110 5.1
        header = Echo(
            global_flags=FLAG_VALIDATE,
            reply_mode=MODE_SPECIFIED_PATH if specified else self.options.reply_mode,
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
            payload=bytes(header) + request_tlvs(self.options.fec, command, path_tlvs(command)),
        )
        deadline = time.monotonic() + command.number("timeout_ms", 32, 2000) / 1000
        request = Request(
            override_carrier(datagram, command), header, session, command.fields.get("id"), deadline
        )
        self.link.send(request.datagram)
        self.requests.append(request)
        self.directed |= command.text("reverse_path", "none") != "none"
        return request

    def _send_echo(self, command: Command) -> None:
        request = self._ping(command, None)
        self.awaited.append(request)
        if len(request.datagram.payload) >= ECHO_SIZE:
            if discriminator := Message(request.datagram.payload).discriminator:
                self.announced.add(discriminator)

    def _add(self, command: Command) -> None:
        # Passive: BFD packets from the ingress answer those of the egress (RFC 5884 6).
        session = self.create(self.carrier, passive=True).session
        self.steering[session.index] = Steering(self.reverse_path)
        emit("created", **session.describe())

    def _set_reverse_path(self, command: Command) -> None:
        path = parse_optional_path(command.text("path"))
        for index in (entry.session.index for entry in self.selected(command)):
            steering = self.steering[index]
            steering.path, steering.changed_at = path, len(self.requests) + 1
            self.last_ping.pop(index, None)
        if "session" not in command:
            self.reverse_path = path

    def _remove(self, command: Command) -> None:
        for entry in self.selected(command):
            if entry.session.leave_after is None:
                entry.session.leave()
