"""SBFDInitiators (RFC 7880 7.3, RFC 7881 5): lasting sessions, and single probes on command."""

import math
import random
import time
from argparse import Namespace
from dataclasses import dataclass, field, replace

from bfd_checks import read_bfd
from commands import CARRIER_KEYS, Command, override_carrier
from events import emit, require
from frames import Address, Datagram, random_lsp_destination
from link import Link
from multipoint import override_bfd
from packets import BFD_SIZE, Bfd, Diag, State, field_values, state_name
from role import Handler
from sbfd import SBFD_PORT, dispatch, is_labelled_destination, is_routable, report
from session import SLOW_US

MAX_BURST = 2000


@dataclass
class Prober:
    """A My Discriminator, and the probes that bore it."""

    discriminator: int
    carrier: Datagram
    index: int | None = None  # None if it is no session
    state: State = State.DOWN
    diag: Diag = Diag.NONE
    remote_rx_us: int = 0
    backed_off: bool = False
    polling: bool = False
    next_send: float = math.inf
    expiry: float = math.inf
    sent: int = 0
    received: int = 0
    unanswered: list[tuple[Datagram, Bfd]] = field(default_factory=list)

    def describe(self) -> dict[str, object]:
        return {
            "session": self.index,
            "state": state_name(self.state),
            "diag": self.diag,
            "local_discriminator": self.discriminator,
            "source_port": self.carrier.source_port,
            "rx_us": self.remote_rx_us,
            "sent": self.sent,
            "received": self.received,
        }


def must_be_discarded(d: Datagram, p: Bfd) -> bool:
    """RFC 7880 7.2 with RFC 5880 6.8.6, RFC 7880 7.2.3, and RFC 7881 6 and 7."""
    valid = p.version == 1 and BFD_SIZE <= p.length <= len(d.payload) and p.multiplier and p.my_discriminator
    martian = d.source.is_loopback or d.source.is_multicast or d.source.is_unspecified
    return bool(not valid or p.multipoint or p.auth or not p.demand or d.source_port == SBFD_PORT or martian)


def copies(answer: Bfd, probe: Bfd) -> bool:
    """RFC 7880 7.2.2 and 7.5."""
    got = answer.my_discriminator, answer.multiplier, answer.tx_us, answer.final
    return got == (probe.your_discriminator, probe.multiplier, probe.tx_us, probe.poll)


class SbfdInitiator:
    def __init__(self, link: Link, options: Namespace) -> None:
        link.make_room(2 * MAX_BURST)
        self.link = link
        self.options = options
        self.address: Address = options.address
        self.probers: dict[int, Prober] = {}  # by My Discriminator
        self.first: int = options.discriminator or random.randrange(1, 2**31)
        if options.target:
            destination, ttl, labels = options.target, 255, ()
        else:
            destination, ttl, labels = random_lsp_destination(self.address.version), 1, options.labels
        self.carrier = Datagram(
            self.address, destination, link.hold_port(0), SBFD_PORT, ttl, labels=labels, ip_options=options.ip_options
        )
        self.sessions: list[Prober] = []
        for index in range(options.sessions):
            port = self.carrier.source_port if options.one_port else link.hold_port(0)
            session = self._add(replace(self.carrier, source_port=port))
            session.index, session.next_send = index, 0
            self.sessions.append(session)
        probe_keys = {"session", "count", *field_values(Bfd()), *CARRIER_KEYS} - {"my_discriminator"}
        self.handlers: dict[str, Handler] = {
            "send_bfd": (self._send_bfd, probe_keys),
            "status": (self._status, set()),
        }

    def execute(self, command: Command) -> None:
        dispatch(self.handlers, command)

    def tick(self, now: float) -> float:
        for session in self.sessions:
            if now >= session.expiry:
                session.expiry = math.inf
                self._enter(session, State.DOWN, Diag.DETECTION_EXPIRED)
            if now >= session.next_send:
                self._send(session, self._packet(session), Command({}))
                session.next_send = now + random.uniform(0.75, 0.9) * self._interval(session)
        return min((min(s.expiry, s.next_send) for s in self.sessions), default=math.inf)

    def receive(self, d: Datagram) -> None:
        # Our discriminator gives away an answer with a wrong address or port.
        prober = self.probers.get(int.from_bytes(d.payload[8:12], "big"))
        if prober is None:
            require(d.source_port != SBFD_PORT, "sbfd-your-discriminator", "RFC 7880 7.2.2", d.payload.hex())
            return
        if (p := read_bfd(d, False, seamless=True)) is None or not self._check_answer(d, p, prober):
            return
        prober.received += 1
        prober.remote_rx_us = p.rx_us
        if self.options.trace or prober.received == 1:
            report("bfd", d, p, session=prober.index)
        if prober.index is not None:
            self._advance(prober, p)

    def _check_answer(self, d: Datagram, p: Bfd, prober: Prober) -> bool:
        seen = d.payload.hex()
        if not require(prober.unanswered, "sbfd-unsolicited", "RFC 7880 5", seen):
            return False
        # Answers bear no number, so this is the oldest probe that fits.
        position = next((i for i, (_, probe) in enumerate(prober.unanswered) if copies(p, probe)), None)
        require(position is not None, "sbfd-not-copied", "RFC 7880 7.2.2, 7.5", seen)
        sent, probe = prober.unanswered.pop(position or 0)
        require(not must_be_discarded(sent, probe), "sbfd-not-discarded", "RFC 7880 7.2, RFC 7881 6", seen)
        require(p.state in (State.UP, State.ADMIN_DOWN), "sbfd-state", "RFC 7880 5", seen)
        require(p.rx_us, "sbfd-rx", "RFC 7880 7.2.3", seen)
        section = "RFC 7881 6.1"
        require(not d.labels, "sbfd-labels", "RFC 7881 6", str(d.label_values()))
        require(d.destination == sent.source, "sbfd-destination", section, str(d.destination))
        copied = d.source == sent.destination or is_labelled_destination(sent.destination)
        require(copied and is_routable(d.source), "sbfd-source", section, str(d.source))
        require(d.ip_ttl == 255, "sbfd-ip-ttl", section, str(d.ip_ttl))
        ports = d.source_port, d.destination_port
        require(ports == (sent.destination_port, sent.source_port), "sbfd-ports", section, str(ports))
        return require(not p.demand, "sbfd-demand", "RFC 7880 7.2.2", seen)

    def _advance(self, session: Prober, p: Bfd) -> None:
        """RFC 7880 7.3.1."""
        session.backed_off = p.state == State.ADMIN_DOWN
        if p.final and session.polling:
            session.polling = False
            emit("poll_done", **session.describe())
        if p.state == State.UP:
            self._enter(session, State.UP, Diag.NONE)
        else:
            self._enter(session, State.DOWN, Diag.NEIGHBOR_DOWN)
        if p.poll:  # RFC 7880 7.5
            self._send(session, self._packet(session), Command({"poll": 0, "final": 1}))
        now = time.monotonic()
        session.next_send = min(session.next_send, now + self._interval(session))
        session.expiry = now + self.options.multiplier * self._interval(session)

    def _enter(self, session: Prober, state: State, diag: Diag) -> None:
        if state != session.state:
            previous, session.state, session.diag = session.state, state, diag
            session.polling = state == State.UP  # its Desired Min TX changes, RFC 5880 6.8.3
            emit("state", **session.describe(), previous=state_name(previous))

    def _desired_us(self, prober: Prober) -> int:
        return max(int(self.options.tx_ms) * 1000, 0 if prober.state == State.UP else SLOW_US)

    def _interval(self, session: Prober) -> float:
        """In seconds. After AdminDown even the jittered one is a second, RFC 7880 7.3.3."""
        return max(self._desired_us(session), session.remote_rx_us, SLOW_US / 0.75 * session.backed_off) / 1e6

    def _packet(self, prober: Prober) -> Bfd:
        """RFC 7880 7.3.2."""
        return Bfd(
            state=int(prober.state),
            diag=int(prober.diag),
            poll=int(prober.polling),
            demand=1,
            multiplier=self.options.multiplier,
            my_discriminator=prober.discriminator,
            your_discriminator=self.options.remote_discriminator,
            tx_us=self._desired_us(prober),
        )

    def _add(self, carrier: Datagram) -> Prober:
        discriminator = (self.first + len(self.probers) - 1) % (2**32 - 1) + 1
        self.probers[discriminator] = Prober(discriminator, carrier)
        return self.probers[discriminator]

    def _send(self, prober: Prober, packet: Bfd, command: Command, count: int = 1) -> None:
        packet = override_bfd(packet, command)
        d = override_carrier(replace(prober.carrier, payload=bytes(packet)), command)
        self.link.send(d, count)
        prober.sent += count
        prober.unanswered += [(d, packet)] * count

    def _send_bfd(self, command: Command) -> None:
        count = command.number("count", 32, 1)
        if not 1 <= count <= MAX_BURST:
            raise ValueError(f"count must be from 1 to {MAX_BURST}")
        index = command.optional("session", 32)
        if index is not None and index >= len(self.sessions):
            raise ValueError(f"no session {index}")
        prober = self._add(self.carrier) if index is None else self.sessions[index]
        self._send(prober, self._packet(prober), command, count)

    def _status(self, command: Command) -> None:
        emit("status", id=command.fields.get("id"), sessions=[session.describe() for session in self.sessions])
