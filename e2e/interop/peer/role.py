"""What the two ends of a point-to-point session share: the table and its commands."""

import math
import random
from abc import ABC, abstractmethod
from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from bfd_checks import History, read_bfd
from commands import CARRIER_KEYS, Command, override_carrier, override_fields
from events import emit, require
from frames import Address, Datagram
from link import Link
from numbering import NUMBER_COMMANDS, Numberer, Tally
from packets import BFD_SOURCE_PORTS, Bfd, State, field_values, state_name
from session import Session, Timers

Handler = tuple[Callable[[Command], None], set[str]]  # and the keys that it takes


class Entry:
    """A session with the headers that carry its packets."""

    def __init__(self, role: "Role", discriminator: int, carrier: Datagram, passive: bool) -> None:
        self.role = role
        self.carrier = carrier
        self.session = Session(role.created, discriminator, role.timers, passive, self.send)
        self.history = History()
        self.numberer = Numberer(role.options)
        self.muted = set(role.muted)
        self.sent = self.received = 0
        self.remote_may_be_up = False
        self.stranded = False  # the path that it is to use is gone

    def send(self, packet: Bfd) -> None:
        if "bfd" not in self.muted and not self.stranded:
            self.sent += 1
            self.remote_may_be_up |= packet.state >= State.INIT
            self.role.link.send(self.numberer.fill(self.carrier, packet))
        else:
            self.numberer.skip(1)

    def fresh(self) -> Datagram:
        """The current packet, outside the schedule."""
        packet = self.session.packet()
        packet.poll = 0
        return self.numberer.fill(self.carrier, packet)


class Role(ABC):
    def __init__(self, link: Link, options: Namespace) -> None:
        self.link = link
        self.options = options
        self.address: Address = options.address
        self.timers = Timers(options.tx_ms * 1000, options.rx_ms * 1000, options.multiplier)
        self.muted: set[str] = {"bfd", "echo"} if options.muted else set()
        self.entries: dict[int, Entry] = {}  # by local discriminator
        self.created = 0
        # These outlive the sessions, so that late packets are not taken for violations.
        self.announced: set[int] = set()
        self.remotes_heard: set[int] = set()
        self.tallies: dict[int, Tally] = defaultdict(Tally)  # by remote discriminator
        bfd_keys = {"session", *field_values(Bfd()), *CARRIER_KEYS}
        self.handlers: dict[str, Handler] = {
            "mute": (self._mute, {"session", "what"}),
            "unmute": (self._mute, {"session", "what"}),
            "timers": (self._set_timers, {"session", "tx_ms", "rx_ms", "multiplier"}),
            "send_bfd": (self._send_bfd, bfd_keys),
            "status": (self._status, {"session"}),
            **{name: (self._disturb, {"session", *keys}) for name, keys in NUMBER_COMMANDS.items()},
        }

    @abstractmethod
    def receive(self, d: Datagram) -> None:
        """Handle a datagram from the link."""

    def tick(self, now: float) -> float:
        """Do what is due and return the time of the next thing."""
        return min((e.session.tick(now) for e in self.entries.values()), default=math.inf)

    def execute(self, command: Command) -> None:
        handler, keys = self.handlers[command.text("cmd", among=tuple(self.handlers))]
        command.allow(keys | {"cmd", "id"})
        handler(command)

    def ip_options(self, traffic: str) -> str:
        return str(self.options.ip_options) if self.options.ip_options_on in (traffic, "all") else "none"

    def create(self, carrier: Datagram, passive: bool) -> Entry:
        """Add a session, with a discriminator and a source port of its own."""
        first = self.options.discriminator
        discriminator = (first + self.created - 1) % (2**32 - 1) + 1 if first else 0
        while not discriminator or discriminator in self.entries:
            discriminator = random.getrandbits(32)
        taken = {e.carrier.source_port for e in self.entries.values()}
        port = random.choice([p for p in BFD_SOURCE_PORTS if p not in taken])
        carrier = replace(carrier, source_port=port, ip_options=self.ip_options("bfd"))
        entry = self.entries[discriminator] = Entry(self, discriminator, carrier, passive)
        self.announced.add(discriminator)
        self.created += 1
        return entry

    def remove(self, entry: Entry, reason: str) -> None:
        del self.entries[entry.session.discriminator]
        emit("removed", **entry.session.describe(), reason=reason)

    def read(self, d: Datagram) -> Bfd | None:
        """Check a packet, and tally it even if no session takes it."""
        if (p := read_bfd(d, self.options.null_auth)) is not None:
            self.tallies[p.my_discriminator].note(d, p)
        return p

    def demultiplex(self, d: Datagram, p: Bfd) -> Entry | None:
        """Find the session by Your Discriminator alone (RFC 7726 2.2)."""
        entry = self.entries.get(p.your_discriminator)
        if p.your_discriminator:
            known = p.your_discriminator in self.announced
            self.remotes_heard.add(p.my_discriminator)
        else:
            # Zero is in order after a timeout (RFC 5880 6.8.1), but not as the first word.
            known = p.my_discriminator in self.remotes_heard
        require(known, "bfd-your-discriminator", "RFC 5884 6", d.payload.hex())
        if entry is None:
            self.report("discard", d, p, reason="no_session" if p.your_discriminator else "zero")
        return entry

    def admit(self, entry: Entry, d: Datagram, p: Bfd) -> bool:
        if not entry.history.admit(entry.session, d, p):
            self.report("discard", d, p, reason="identity")
            return False
        entry.received += 1
        if self.options.trace or entry.received == 1:
            self.report("bfd", d, p, session=entry.session.index)
        return True

    def report(self, event: str, d: Datagram, p: Bfd, **more: object) -> None:
        emit(event, **{**d.describe(), **field_values(p), "state": state_name(p.state), **more})

    def override(self, d: Datagram, command: Command) -> Datagram:
        """The headers that a send_bfd command asks for."""
        return override_carrier(d, command)

    def selected(self, command: Command) -> list[Entry]:
        """The session that the command names, or all of them."""
        index = command.optional("session", 32)
        entries = [e for e in self.entries.values() if index in (None, e.session.index)]
        if index is not None and not entries:
            raise ValueError(f"no session {index}")
        return entries

    def _mute(self, command: Command) -> None:
        what = command.text("what", "all", ("all", "bfd", "echo"))
        traffic = {"bfd", "echo"} if what == "all" else {what}
        sets = [e.muted for e in self.selected(command)]
        for muted in sets if "session" in command else [*sets, self.muted]:
            if command.text("cmd") == "mute":
                muted |= traffic
            else:
                muted -= traffic

    def _set_timers(self, command: Command) -> None:
        def changed(old: Timers) -> Timers:
            new = Timers(
                command.number("tx_ms", 22, old.tx_us // 1000) * 1000,
                command.number("rx_ms", 22, old.rx_us // 1000) * 1000,
                command.number("multiplier", 8, old.multiplier),
            )
            if not new.tx_us or not new.multiplier:
                raise ValueError("tx_ms and multiplier must not be 0")
            return new

        for entry in self.selected(command):
            entry.session.set_timers(changed(entry.session.wanted))
            entry.history.steady.clear()
        if "session" not in command:
            self.timers = changed(self.timers)

    def _send_bfd(self, command: Command) -> None:
        entries = self.selected(command)
        if not entries:
            raise ValueError("no session")
        entry = entries[0]
        if "state" in command:
            names = tuple(state_name(s) for s in State)
            command = Command({**command.fields, "state": names.index(command.text("state", among=names))})
        packet = entry.session.packet()
        packet.poll = 0
        override_fields(packet, command)
        self.link.send(self.override(entry.numberer.fill(entry.carrier, packet), command))
        # The far end may rightly believe the packet.
        self.announced.add(packet.my_discriminator)
        entry.remote_may_be_up = True
        entry.history.steady.clear()

    def _disturb(self, command: Command) -> None:
        for entry in self.selected(command):
            entry.numberer.execute(command, entry.fresh, self.link.send)
            if command.text("cmd") == "restart":
                entry.session.restart()
                entry.history.steady.clear()

    def _status(self, command: Command) -> None:
        sessions = [
            {**e.session.describe(), **vars(e.session.remote), "sent": e.sent, "received": e.received}
            | e.numberer.describe()
            | self.tallies[e.session.remote_discriminator].describe()
            for e in self.selected(command)
        ]
        emit("status", id=command.fields.get("id"), sessions=sessions)
