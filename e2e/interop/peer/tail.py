"""A leaf of a P2MP LSP: answers pings (RFC 6425) and keeps MultipointTail sessions (RFC 9780)."""

import math
import random
import time
from argparse import Namespace
from dataclasses import replace

from bfd_checks import read_bfd
from commands import Command
from echo_checks import check_request, read_echo
from events import emit, require
from fec import LAYERS
from frames import Address, Datagram, Label
from link import Link
from lsp_end import check_carrier, judge, reply_to
from multipoint import (
    CARRIAGES,
    CHANNEL_BFD,
    CHANNEL_MULTIPOINT,
    GAL,
    SEND_KEYS,
    Multipoint,
    check_routed,
    in_channel,
    override_bfd,
    read_labels,
    read_source_tlv,
    report,
    source_tlv,
)
from p2mp import (
    P2MP_FECS,
    P2MP_TLVS,
    check_p2mp_request,
    describe_p2mp,
    jitter_ms,
    nobody_may_answer,
    responder,
)
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_PORT,
    ECHO_REQUEST,
    FLAG_TTL_EXPIRED,
    MODE_ROUTER_ALERT,
    MODE_UDP,
    PING_PORT,
    Bfd,
    Code,
    Message,
    State,
    TlvType,
)
from tail_session import TailSession


class Tail(Multipoint):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        self.labels: tuple[Label, ...] = options.labels
        # By the head's address and discriminator (RFC 8562 5.7); there is one LSP.
        self.sessions: dict[tuple[Address, int], TailSession] = {}
        self.deaf: set[str] = set()
        self.replies: list[tuple[float, Datagram]] = []  # with the time when each is due
        self.handlers |= {
            "deaf": (self._deafen, {"what"}),
            "hear": (self._deafen, {"what"}),
            "status": (self._status, set()),
            "send_bfd": (self._send_bfd, {"session", *SEND_KEYS}),
        }

    def tick(self, now: float) -> float:
        self._configure()
        for due, reply in self.replies:
            if now >= due:
                self.link.send(reply)
        self.replies = [item for item in self.replies if now < item[0]]
        times = [s.tick(now) for s in self.sessions.values()] + [due for due, _ in self.replies]
        return min(times, default=math.inf)

    def receive(self, d: Datagram) -> None:
        self._configure()
        if d.ach is not None:
            # M tells a head's packet in the wrong channel from a unicast one (RFC 8562 5.1).
            unicast = d.ach.channel_type == CHANNEL_BFD and not int.from_bytes(d.payload[1:2], "big") & 1
            traffic = "final" if unicast else "bfd"
        elif d.destination_port == PING_PORT:
            traffic = "echo"
        elif d.destination_port not in (BFD_PORT, BFD_MULTIHOP_PORT):
            require(not d.labels and not d.has_lsp_destination(), "lsp-port", "RFC 8562 5.8", str(d.destination_port))
            return
        elif d.destination == self.address:
            traffic = "final"
        elif d.labels or d.has_lsp_destination():
            traffic = "bfd"
        else:
            return  # for another tail on the link
        if traffic in self.deaf or (labels := read_labels(d)) is None:
            return
        if traffic == "final":
            self._receive_unicast(d)
        elif traffic == "echo":
            self._receive_request(d, replace(d, labels=labels))
        else:
            self._receive_multipoint(d, replace(d, labels=labels))

    def _configure(self) -> None:
        if self.options.head_address and not self.sessions:
            self._session(self.options.head_address, self.options.head_discriminator)

    def _session(self, head: Address, remote_discriminator: int) -> TailSession:
        key, index, first = (head, remote_discriminator), len(self.sessions), self.options.discriminator
        if key not in self.sessions:
            discriminator = (first + index - 1) % (2**32 - 1) + 1 if first else random.randrange(1, 2**32)
            self.sessions[key] = TailSession(index, discriminator, key, self.options, self._send)
            emit("created", **self.sessions[key].describe())
        return self.sessions[key]

    def _receive_multipoint(self, d: Datagram, bare: Datagram) -> None:
        """RFC 9780 3 and RFC 8562 5.13.2. Bare is d without entropy labels and GAL."""
        if d.ach is None:
            check_carrier(bare, self.labels, "bfd", "RFC 5884 7")
            require(str(d.destination) != "::1", "bfd-destination", "RFC 9780 3.1", "::1")
            require(d.destination_port == BFD_PORT, "bfd-port", "RFC 8562 5.8", str(d.destination_port))
        elif not (
            require(d.labels[-1].value == GAL, "gal", "RFC 9780 3.2", str(d.label_values()))
            and require(d.ach.channel_type == CHANNEL_MULTIPOINT, "ach-channel", "RFC 9780 3.2", bytes(d.ach).hex())
        ):
            return
        ours = bare.label_values() == [label.value for label in self.labels]
        if not require(ours, "bfd-labels", "RFC 8562 5.7", str(d.label_values())):
            return
        if (p := read_bfd(d, self.options.null_auth, from_head=True)) is None:
            return
        seen = d.payload.hex()
        require(p.demand, "bfd-demand", "RFC 8562 5.13.3", seen)
        require(not p.final, "bfd-final", "RFC 8562 5.13.3", seen)
        require(not p.echo_rx_us, "bfd-echo-rx", "RFC 8562 5.13.3", seen)
        require(p.state > State.DOWN or not p.rx_us, "bfd-rx-while-down", "RFC 8562 5.9", seen)
        results = [
            require(p.multipoint, "bfd-multipoint", "RFC 8562 5.13.3", seen),
            require(not p.your_discriminator, "bfd-your-discriminator", "RFC 8562 5.13.2", seen),
            require(p.state != State.INIT, "bfd-init", "RFC 8562 5.5", seen),
        ]
        source = d.source if d.ach is None else read_source_tlv(d.payload[p.length :])
        if not all(results) or source is None:
            return
        if (session := self.sessions.get((source, p.my_discriminator))) is None:
            report("discard", d, p, source, reason="no_session")
            return
        session.check(d, p)
        session.tally.note(d, p, 0 if d.ach is None else len(source_tlv(source, Command({}))))
        session.received += 1
        if self.options.trace or session.received == 1:
            report("bfd", d, p, source, session=session.index)
        self.accepted(session, d, p)
        if p.poll:
            report("poll", d, p, source, session=session.index, answered=self._answer(session, p))

    def accepted(self, session: TailSession, d: Datagram, p: Bfd) -> None:
        """A unicast packet says nothing of the multipoint path, so the state and the detection timer stay."""
        if p.multipoint:
            session.receive(p)

    def _receive_unicast(self, d: Datagram) -> None:
        if require(d.ach is None, "final-carriage", "RFC 9780 5", "not in IP/UDP"):
            check_routed(d, self.address)
        if (p := read_bfd(d, self.options.null_auth, from_head=True)) is None:
            return
        seen = d.payload.hex()
        results = [
            require(not p.multipoint, "bfd-multipoint", "RFC 8562 5.13.2", seen),
            require(p.state != State.INIT, "bfd-init", "RFC 8562 5.5", seen),
        ]
        if not all(results):
            return
        # By Your Discriminator alone, RFC 8563 6.7.
        session = next((s for s in self.sessions.values() if s.discriminator == p.your_discriminator), None)
        if session is None:
            require(False, "bfd-your-discriminator", "RFC 8563 6.7", seen)
            report("discard", d, p, reason="no_session" if p.your_discriminator else "zero")
            return
        same = p.my_discriminator == session.remote_discriminator
        if not require(same, "bfd-my-discriminator", "RFC 8563 6.3.3", seen):
            return
        stopped = session.next_notification != math.inf
        self.accepted(session, d, p)
        if p.final:
            require(session.polled, "final-unwanted", "RFC 8562 5.13.3", seen)
            session.next_notification = math.inf
            report("final", d, p, session=session.index, stopped=stopped)
        elif require(p.poll, "unicast-periodic", "RFC 8563 6.13.3", seen):
            report("poll", d, p, session=session.index, answered=self._answer(session, p))

    def _answer(self, session: TailSession, p: Bfd) -> bool:
        return "bfd" not in self.muted and session.answer(p)

    def _send(self, session: TailSession, packet: Bfd) -> bool:
        if "bfd" in self.muted:
            return False
        session.sent += 1
        self._to_head(session, packet, Command({}))
        return True

    def _to_head(self, session: TailSession, packet: Bfd, command: Command) -> None:
        """RFC 9780 5."""
        defaults = {"gal": int(not self.options.no_gal), "carriage": self.options.carriage}
        command = Command({**defaults, **command.fields})
        d = self.routed(session.head, packet, session.numberer, command)
        if "labels" not in command:
            d = replace(d, labels=self.options.return_labels)
        ach = command.text("carriage", among=CARRIAGES) == "ach"
        self.link.send(in_channel(d, CHANNEL_BFD, command) if ach else d)
        session.polled |= bool(packet.poll)

    def _receive_request(self, d: Datagram, bare: Datagram) -> None:
        """RFC 6425 4.2 and RFC 9780 4.1."""
        check_carrier(bare, self.labels, "request", "RFC 8029 4.3")
        if (m := read_echo(d)) is None:
            return
        if check_request(d, m) & check_p2mp_request(m):
            known = [*TlvType, *P2MP_TLVS], [*LAYERS, *P2MP_FECS]
            code, subcode, tlvs = judge(bare, m, self.labels, self.options.fec, *known)
        else:
            code, subcode, tlvs = Code.MALFORMED, 0, b""
        h = m.header
        unexpired = h.global_flags & FLAG_TTL_EXPIRED and d.labels and d.labels[0].ttl != 1
        dropped = h.message_type != ECHO_REQUEST or unexpired or (code == Code.EGRESS and not self._named(m))
        bootstraps = code == Code.EGRESS and not dropped
        session = self._session(d.source, m.discriminator) if bootstraps and m.discriminator else None
        replied = not dropped and "echo" not in self.muted and h.reply_mode in (MODE_UDP, MODE_ROUTER_ALERT)
        delay_ms = random.uniform(0, jitter_ms(m) or 0) if replied else 0  # RFC 6425 3.3
        if replied:  # built now: the received time precedes the delay (RFC 6425 4.1.2)
            reply = reply_to(d, m, self.address, code, subcode, tlvs, self.ip_options("echo"))
            self.replies.append((time.monotonic() + delay_ms / 1000, reply))
        emit(
            "echo_request",
            session=session.index if session else None,
            replied=replied,
            delay_ms=delay_ms,
            answer_code=code,
            answer_subcode=subcode,
            **describe_p2mp(d, m),
        )

    def _named(self, m: Message) -> bool:
        """RFC 6425 3.2: a leaf lies on the path to itself alone."""
        named = responder(m)
        return named is None or (named[1] == self.address and not nobody_may_answer(m))

    def _deafen(self, command: Command) -> None:
        what = command.text("what", "lsp", ("lsp", "bfd", "echo", "final"))
        traffic = {"bfd", "echo"} if what == "lsp" else {what}
        self.deaf = self.deaf | traffic if command.text("cmd") == "deaf" else self.deaf - traffic
        if "bfd" in traffic:
            for session in self.sessions.values():
                session.last = None  # the packets with P may go unheard

    def _status(self, command: Command) -> None:
        sessions = [
            {**s.describe(), **vars(s.remote), "sent": s.sent, "received": s.received, **s.tally.describe()}
            for s in self.sessions.values()
        ]
        emit("status", id=command.fields.get("id"), sessions=sessions)

    def _send_bfd(self, command: Command) -> None:
        index = command.number("session", 32, 0)
        if index >= len(self.sessions):
            raise ValueError(f"no session {index}")
        session = list(self.sessions.values())[index]
        self._to_head(session, override_bfd(session.notification(), command), command)
