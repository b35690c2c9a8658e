"""The MultipointHead of a P2MP LSP (RFC 8562, RFC 9780), and what its tails send back."""

import math
import random
import time
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace
from ipaddress import ip_address

from bfd_checks import RATE_FLOOR, read_bfd
from commands import CARRIER_KEYS, Command, override_carrier, override_fields
from echo_checks import check_answer, check_reply, read_echo
from echo_request import TLV_KEYS, request_tlvs
from events import emit, require
from fec import Fec
from frames import Address, Datagram
from ingress import Request
from link import Link
from multipoint import (
    CARRIAGES,
    CHANNEL_BFD,
    CHANNEL_MULTIPOINT,
    SEND_KEYS,
    SOURCE_TLV_KEYS,
    Multipoint,
    check_routed,
    in_channel,
    override_bfd,
    read_labels,
    report,
    source_tlv,
    with_entropy,
)
from numbering import NUMBER_COMMANDS, Numberer
from p2mp import P2MP_KEYS, describe_p2mp, jitter_ms, nobody_may_answer, p2mp_tlvs
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_PORT,
    ECHO_SIZE,
    FLAG_VALIDATE,
    MODE_NO_REPLY,
    PING_PORT,
    Bfd,
    Code,
    Diag,
    Echo,
    Message,
    State,
    field_values,
    ntp_time,
    state_name,
)
from session import Timers

BURST = 3  # notifications in short succession, RFC 9780 5
RUN_GAP = 1.5  # seconds without a notification that end a run of them
JITTER_SLACK_MS = 500


class Head(Multipoint):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        link.mpls_type = options.ether_type
        self.discriminator: int = options.discriminator or random.randrange(1, 2**32)
        rx_ms = options.rx_ms if options.notifications else 0
        self.timers = Timers(options.tx_ms * 1000, rx_ms * 1000, options.multiplier)
        self.interval_us = self.timers.tx_us  # in use; it lags behind an increase
        self.state, self.diag = State.DOWN, Diag.NONE
        self.until = math.inf  # the end of start-up or shutdown
        self.started = self.stopping = False
        self.next_send = self.next_ping = math.inf
        self.polls = 0  # packets still to go with P set
        self.asked = self.polled = False  # ever: a nonzero Required Min RX; that with P
        self.answering = not options.no_answer
        self.runs: dict[tuple[object, int], tuple[int, float]] = {}  # by tail: count, last arrival
        self.sent = self.received = 0
        self.numberer = Numberer(options)
        self.clients: dict[Address, Numberer] = defaultdict(lambda: Numberer(options))  # of the Finals, by tail
        self.ping_port = link.hold_port(0)
        self.handle = random.getrandbits(32)
        self.requests: list[Request] = []
        self.awaited: list[Request] = []
        # RFC 8562 5.8 and RFC 9780 3.1.
        base = ip_address("127.0.0.0" if self.address.version == 4 else "100:0:0:1::")
        destination = options.destination or base + random.randrange(1, 2**24 - 1)
        self.carrier = Datagram(self.address, destination, self.port, BFD_PORT, 1, labels=options.labels)
        echo_keys = {"timeout_ms", *field_values(Echo()), *TLV_KEYS, *P2MP_KEYS, *CARRIER_KEYS}
        self.handlers |= {
            "timers": (self._set_timers, {"tx_ms", "rx_ms", "multiplier"}),
            "answer": (self._answer, {"on"}),
            "shutdown": (self._shutdown, {"state"}),
            "poll": (self._poll, set()),
            "status": (self._status, set()),
            "send_bfd": (self._send_bfd, SEND_KEYS | SOURCE_TLV_KEYS),
            "send_echo": (self._send_echo, echo_keys),
            **{name: (self._disturb, keys) for name, keys in NUMBER_COMMANDS.items()},
        }

    def tick(self, now: float) -> float:
        if not self.started:
            self._start(now)
        if now >= self.next_ping:
            self.next_ping = now + (self.options.bootstrap_ms / 1000 or math.inf)
            if "echo" not in self.muted:  # RFC 9780 4.1
                self._ping(Command({"discriminator": self.discriminator, "reply_mode": MODE_NO_REPLY}))
        if now >= self.until:
            self.until = math.inf
            if self.stopping:
                self.next_send = math.inf
                emit("removed", **self._describe(), reason="command")
            else:
                self._enter(State.UP, Diag.NONE, now)
        if now >= self.next_send:
            self._transmit()
        for request in [r for r in self.awaited if now >= r.deadline]:
            self.awaited.remove(request)
            emit("echo_timeout", id=request.tag, sequence=request.header.sequence)
        return min(self.until, self.next_send, self.next_ping, *(r.deadline for r in self.awaited))

    def receive(self, d: Datagram) -> None:
        # Our handle or discriminator gives away a packet with a wrong address, port or channel.
        word = int.from_bytes(d.payload[8:12], "big")
        to_us = d.destination == self.address
        if d.ach is not None:
            if d.ach.channel_type == CHANNEL_BFD or word == self.discriminator:
                self._receive_bfd(d)
        elif word == self.handle or (to_us and d.destination_port == self.ping_port):
            self._receive_reply(d)
        elif to_us and d.destination_port in (BFD_PORT, BFD_MULTIHOP_PORT):
            self._receive_bfd(d)
        elif word == self.discriminator and PING_PORT not in (d.source_port, d.destination_port):
            self._receive_bfd(d)

    def _describe(self) -> dict[str, object]:
        return {
            "monotonic": time.monotonic(),
            "session": 0,
            "state": state_name(self.state),
            "diag": self.diag,
            "local_discriminator": self.discriminator,
        }

    def _hold_time(self) -> float:
        return self.timers.tx_us * self.timers.multiplier / 1e6

    def _start(self, now: float) -> None:
        """RFC 8562 5.9."""
        self.started = True
        startup_ms = self.options.startup_ms
        self.until = now + (self._hold_time() if startup_ms is None else startup_ms / 1000)
        self.next_send = now
        self.next_ping = now if self.options.bootstrap else math.inf
        emit("created", **self._describe())

    def _enter(self, state: State, diag: Diag, now: float) -> None:
        previous, self.state, self.diag = self.state, state, diag
        self.next_send = now
        if state != previous:
            emit("state", **self._describe(), previous=state_name(previous))

    def _packet(self) -> Bfd:
        """RFC 8562 5.13.3; Required Min RX is 0 unless Up (5.9)."""
        return Bfd(
            diag=int(self.diag),
            state=int(self.state),
            demand=1,
            multipoint=1,
            multiplier=self.timers.multiplier,
            my_discriminator=self.discriminator,
            tx_us=self.timers.tx_us,
            rx_us=self.timers.rx_us if self.state == State.UP else 0,
        )

    def _transmit(self) -> None:
        packet = self._packet()
        packet.poll = int(self.polls > 0)
        if "bfd" not in self.muted:
            self.sent += 1
            self._send(packet, Command({}))
        else:
            self.numberer.skip(1)
        if self.polls:
            self.polls -= 1
            if not self.polls:
                self.interval_us = self.timers.tx_us
                emit("poll_done", **self._describe(), **vars(self.timers))
        jitter = random.uniform(0.75, 0.9 if self.timers.multiplier == 1 else 1.0)
        self.next_send = time.monotonic() + jitter * self.interval_us / 1e6

    def _send(self, packet: Bfd, command: Command) -> None:
        self.link.send(self._datagram(packet, command))
        self.asked |= bool(packet.rx_us)
        self.polled |= bool(packet.rx_us and packet.poll)

    def _datagram(self, packet: Bfd, command: Command) -> Datagram:
        """RFC 9780 3."""
        ach = command.text("carriage", self.options.carriage, CARRIAGES) == "ach"
        trailer = b""
        if ach:
            trailer = source_tlv(ip_address(command.text("source", str(self.address))), command)
        elif SOURCE_TLV_KEYS & command.fields.keys():
            raise ValueError("only the ach carriage has a Source Address TLV")
        carrier = replace(self.carrier, ip_options=self.ip_options("bfd"))
        d = self._on_lsp(self.numberer.fill(carrier, packet, trailer), command)
        return in_channel(d, CHANNEL_MULTIPOINT, command) if ach else d

    def _on_lsp(self, d: Datagram, command: Command) -> Datagram:
        d = override_carrier(d, command)
        return replace(d, labels=with_entropy(d.labels, self.options.entropy_label))

    def _receive_bfd(self, d: Datagram) -> None:
        if read_labels(d) is None:
            return
        if d.ach is None:
            check_routed(d, self.address)
        elif not require(d.ach.channel_type == CHANNEL_BFD, "ach-channel", "RFC 9780 5", bytes(d.ach).hex()):
            return
        if (p := read_bfd(d, self.options.null_auth)) is None:
            return
        seen = d.payload.hex()
        require(not p.demand, "tail-demand", "RFC 8562 5.13.3", seen)
        require(not p.echo_rx_us, "bfd-echo-rx", "RFC 8562 5.13.3", seen)
        if not require(p.state != State.INIT, "bfd-init", "RFC 8562 5.5", seen):
            return
        if not require(p.your_discriminator == self.discriminator, "bfd-your-discriminator", "RFC 9780 5", seen):
            report("discard", d, p, reason="no_session" if p.your_discriminator else "zero")
            return
        self.received += 1
        if p.final:
            require(self.polled, "final-unwanted", "RFC 8562 5.10", seen)
            report("poll_reply", d, p)
        else:
            self._receive_notification(d, p)

    def _receive_notification(self, d: Datagram, p: Bfd) -> None:
        """RFC 9780 5."""
        seen = d.payload.hex()
        require(self.asked, "notification-unwanted", "RFC 8563 6.8", seen)
        require(p.poll, "notification-poll", "RFC 9780 5", seen)
        require(p.state == State.DOWN, "notification-state", "RFC 9780 5", seen)
        require(p.diag == Diag.DETECTION_EXPIRED, "notification-diag", "RFC 9780 5", seen)
        key = d.source if d.ach is None else tuple(d.label_values()), p.my_discriminator
        count, last = self.runs.get(key, (0, -math.inf))
        gap = d.arrived - last
        count = count + 1 if gap < RUN_GAP else 1
        require(count <= BURST or gap >= RATE_FLOOR, "notification-too-fast", "RFC 9780 5", f"gap {gap:.3f} s")
        self.runs[key] = count, d.arrived
        tail: Address | None = d.source if d.ach is None else self.options.tail_address
        answered = bool(p.poll and self.answering and tail)
        if answered and tail:
            # As from a MultipointClient session: unicast, so M is clear (RFC 8563 6.7, 6.13.3).
            final = self._packet()
            final.final, final.multipoint, final.demand = 1, 0, 0
            final.your_discriminator = p.my_discriminator
            self.link.send(self.routed(tail, final, self.clients[tail], Command({})))
            del self.runs[key]
        report("notification", d, p, answered=answered)

    def _ping(self, command: Command) -> Request:
        """RFC 8029 4.3 and RFC 6425 4.1."""
        if self.options.fec is None and not command.text("fec", ""):
            raise ValueError("no FEC")
        header = Echo(
            global_flags=FLAG_VALIDATE,
            handle=self.handle,
            sequence=len(self.requests) + 1,
            timestamp_sent=ntp_time(time.time()),
        )
        override_fields(header, command)
        tlvs = request_tlvs(self.options.fec or Fec(0, b""), command, p2mp_tlvs(command))
        datagram = replace(
            self.carrier,
            source_port=self.ping_port,
            destination_port=PING_PORT,
            ip_options=self.ip_options("echo"),
            payload=bytes(header) + tlvs,
        )
        wait_ms = command.number("timeout_ms", 33, 2000 + command.number("jitter_ms", 32, 0))
        deadline = time.monotonic() + wait_ms / 1000
        request = Request(self._on_lsp(datagram, command), header, None, command.fields.get("id"), deadline)
        self.link.send(request.datagram)
        self.requests.append(request)
        return request

    def _receive_reply(self, d: Datagram) -> None:
        if (m := read_echo(d)) is None:
            return
        check_reply(d, m)
        # One copied field is enough; check_answer then names those that differ.
        matches = (
            request
            for name in ("timestamp_sent", "sequence")
            for request in reversed(self.requests)
            if request.header.getfieldval(name) == m.header.getfieldval(name)
        )
        request, delay_ms = next(matches, None), None
        require(request, "reply-unmatched", "RFC 8029 4.5", f"sequence {m.header.sequence}")
        if request:
            check_answer(d, m, request.datagram)
            self.awaited = [r for r in self.awaited if r is not request]
            delay_ms = (ntp_time(d.arrived) - request.header.timestamp_sent) / 2**32 * 1000
            if len(request.datagram.payload) >= ECHO_SIZE and m.header.return_code == Code.EGRESS:
                asked = Message(request.datagram.payload)
                require(not nobody_may_answer(asked), "reply-responder", "RFC 6425 3.2.1", str(d.source))
                if (bound := jitter_ms(asked)) is not None:
                    require(delay_ms <= bound + JITTER_SLACK_MS, "reply-late", "RFC 6425 3.3", f"{delay_ms:.0f} ms")
        emit("echo_reply", id=request.tag if request else None, delay_ms=delay_ms, **describe_p2mp(d, m))

    def _mute(self, command: Command) -> None:
        super()._mute(command)
        self.runs.clear()  # a new failure starts with a new burst

    def _running(self) -> None:
        if self.stopping:
            raise ValueError("the session is shut down")

    def _set_timers(self, command: Command) -> None:
        """RFC 8562 5.10: P on enough packets for every tail that stays Up, at the faster rate."""
        self._running()
        old = self.timers
        new = Timers(
            command.number("tx_ms", 22, old.tx_us // 1000) * 1000,
            command.number("rx_ms", 22, old.rx_us // 1000) * 1000,
            command.number("multiplier", 8, old.multiplier),
        )
        if not new.tx_us or not new.multiplier:
            raise ValueError("tx_ms and multiplier must not be 0")
        self.timers = new
        self.interval_us = min(self.interval_us, new.tx_us)
        self.polls = max(old.multiplier, new.multiplier, self.polls)
        self.next_send = time.monotonic()

    def _answer(self, command: Command) -> None:
        self.answering = bool(command.number("on", 1))

    def _shutdown(self, command: Command) -> None:
        """RFC 8562 5.9."""
        self._running()
        state = State[command.text("state", "admin_down", ("admin_down", "down")).upper()]
        now = time.monotonic()
        self.stopping, self.until, self.next_ping = True, now + self._hold_time(), math.inf
        self._enter(state, Diag.ADMIN_DOWN, now)

    def _poll(self, command: Command) -> None:
        """In place of the next periodic packet, RFC 8563 6.9."""
        self._running()
        self.polls = max(self.polls, 1)

    def _disturb(self, command: Command) -> None:
        self._running()
        self.numberer.execute(command, lambda: self._datagram(self._packet(), Command({})), self.link.send)
        if command.text("cmd") == "restart":
            self._enter(State.DOWN, Diag.NONE, time.monotonic())
            self.started = False

    def _status(self, command: Command) -> None:
        session = {**self._describe(), **vars(self.timers), "sent": self.sent, "received": self.received}
        emit("status", id=command.fields.get("id"), sessions=[session | self.numberer.describe()])

    def _send_bfd(self, command: Command) -> None:
        self._send(override_bfd(self._packet(), command), command)
        self.runs.clear()

    def _send_echo(self, command: Command) -> None:
        self.awaited.append(self._ping(command))
