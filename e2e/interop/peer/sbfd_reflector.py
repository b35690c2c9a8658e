"""An SBFDReflector (RFC 7880 7.2, RFC 7881 6). It remembers initiators only to check them."""

import math
import time
from argparse import Namespace
from dataclasses import dataclass, field

from bfd_checks import read_bfd
from commands import CARRIER_KEYS, Command, override_carrier
from events import emit, require
from frames import Address, Datagram
from link import Link
from multipoint import override_bfd, read_labels
from pace import Pace
from packets import Bfd, Diag, State, field_values, state_name
from role import Handler
from sbfd import SBFD_PORT, dispatch, is_labelled_destination, is_routable, report
from session import SLOW_US

FINAL_GRACE = 3  # probes that may have crossed our Poll


@dataclass
class Caller:
    """An initiator's session, as its probes show it."""

    index: int
    port: int
    state: State = State.DOWN
    received: int = 0
    told_up: bool = False  # ever
    floor_us: int = 0  # the least interval that our last answer allows
    answered_at: float = math.inf  # when the first answer with that floor left, in Unix seconds
    polling: bool = False
    polled_at: float = math.inf
    polled: bool = False  # ever
    ignored_polls: int = 0
    pace: Pace = field(default_factory=lambda: Pace("sbfd-too-fast", "RFC 7880 7.2.3, 7.3.3"))


class SbfdReflector:
    def __init__(self, link: Link, options: Namespace) -> None:
        link.hold_port(SBFD_PORT)
        self.link = link
        self.options = options
        self.address: Address = options.address
        self.discriminator: int = options.discriminator or int(self.address) % 2**32
        self.muted: bool = options.muted
        self.admin_down = False
        self.rx_us: int = options.rx_ms * 1000
        self.damage = Command({})
        self.callers: dict[tuple[Address, int], Caller] = {}  # by source and My Discriminator
        self.port_users: dict[tuple[Address, int], list[int]] = {}  # sessions, by source and port, in turn
        self.handlers: dict[str, Handler] = {
            "mute": (self._mute, set()),
            "unmute": (self._mute, set()),
            "reflect": (self._reflect, {"admin_down", "rx_ms", "poll"}),
            "damage": (self._damage, {*field_values(Bfd()), *CARRIER_KEYS}),
            "status": (self._status, set()),
        }

    def execute(self, command: Command) -> None:
        dispatch(self.handlers, command)

    def tick(self, now: float) -> float:
        """A reflector has no timers, RFC 7880 5."""
        return math.inf

    def receive(self, d: Datagram) -> None:
        if d.destination_port != SBFD_PORT or not self._check_carrier(d):
            return
        if (p := read_bfd(d, False, seamless=True)) is None or not self._check_probe(d, p):
            return
        if p.your_discriminator != self.discriminator:  # RFC 7880 7.2.1
            report("discard", d, p, reason="no_session")
            return
        key = d.source, p.my_discriminator
        caller = self.callers.setdefault(key, Caller(len(self.callers), d.source_port))
        self._check_port(d, caller)
        self._check_history(d, p, caller)
        caller.received += 1
        if self.options.trace or caller.received == 1:
            report("bfd", d, p, session=caller.index)
        if p.state != caller.state:
            previous, caller.state = caller.state, State(p.state)
            report("state", d, p, session=caller.index, previous=state_name(previous))
        if not self.muted:
            self._answer(d, p, caller)

    def _check_carrier(self, d: Datagram) -> bool:
        section = "RFC 7881 5.1"
        if (labels := read_labels(d)) is None:
            return False
        require(is_routable(d.source), "sbfd-source", section, str(d.source))
        if d.on_lsp():
            require(is_labelled_destination(d.destination), "sbfd-destination", section, str(d.destination))
            require(d.ip_ttl == 1, "sbfd-ip-ttl", section, str(d.ip_ttl))
            for top in d.labels[:1]:
                require(top.ttl == 255, "sbfd-label-ttl", section, str(top.ttl))
        else:
            require(d.destination == self.address, "sbfd-destination", section, str(d.destination))
            require(d.ip_ttl == 255, "sbfd-ip-ttl", section, str(d.ip_ttl))
        ours = not d.on_lsp() or [x.value for x in labels] == [x.value for x in self.options.labels]
        results = [
            require(ours, "sbfd-labels", section, str(d.label_values())),
            require(d.source_port != SBFD_PORT, "sbfd-source-port", "RFC 7881 2", str(d.source_port)),
        ]
        return all(results)

    def _check_probe(self, d: Datagram, p: Bfd) -> bool:
        section, seen = "RFC 7880 7.3.2", d.payload.hex()
        require(not p.rx_us, "sbfd-rx", section, seen)
        require(not p.echo_rx_us, "sbfd-echo-rx", section, seen)
        require(p.state != State.INIT, "sbfd-init", "RFC 7880 7.3.1", seen)
        require(p.state == State.UP or p.tx_us >= SLOW_US, "bfd-fast-while-not-up", "RFC 5880 6.8.3", seen)
        require(p.your_discriminator, "sbfd-your-discriminator", "RFC 7880 7.3", seen)
        return require(p.demand, "sbfd-demand", section, seen)

    def _check_port(self, d: Datagram, caller: Caller) -> None:
        """A port may pass to a new session, but then not back."""
        ports = f"{caller.port} then {d.source_port}"
        require(d.source_port == caller.port, "sbfd-source-port-changed", "RFC 7881 2", ports)
        users = self.port_users.setdefault((d.source, d.source_port), [])
        if users[-1:] != [caller.index]:
            require(caller.index not in users, "sbfd-source-port-shared", "RFC 7881 2", str(d.source_port))
            users.append(caller.index)

    def _check_history(self, d: Datagram, p: Bfd, caller: Caller) -> None:
        seen = d.payload.hex()
        require(p.state != State.UP or caller.told_up, "sbfd-up-unanswered", "RFC 7880 7.3.1", seen)
        if p.final:
            require(caller.polled, "final-unwanted", "RFC 7880 7.5", seen)
            if caller.polling:
                caller.polling, caller.polled_at = False, math.inf
                report("poll_done", d, p, session=caller.index)
        elif d.arrived > caller.polled_at:
            caller.ignored_polls += 1
            require(caller.ignored_polls <= FINAL_GRACE, "sbfd-final-missing", "RFC 7880 7.5", seen)
        # A Final and a change of state may go outside the schedule, RFC 5880 6.8.7.
        if p.final or p.state != caller.state or d.arrived < caller.answered_at:
            caller.pace.restart()
        else:
            caller.pace.note(d.arrived, max(p.tx_us, caller.floor_us), caller.index)

    def _answer(self, d: Datagram, p: Bfd, caller: Caller) -> None:
        """RFC 7880 7.2.2 and RFC 7881 6.1."""
        answer = Bfd(
            state=int(State.ADMIN_DOWN if self.admin_down else State.UP),
            diag=int(Diag.ADMIN_DOWN if self.admin_down else Diag.NONE),
            poll=int(caller.polling and not p.poll),
            final=p.poll,
            multiplier=p.multiplier,
            my_discriminator=p.your_discriminator,
            your_discriminator=p.my_discriminator,
            tx_us=p.tx_us,
            rx_us=self.rx_us,
        )
        payload = bytes(override_bfd(answer, self.damage))
        carrier = Datagram(self.address, d.source, SBFD_PORT, d.source_port, 255, payload)
        self.link.send(override_carrier(carrier, self.damage))
        caller.told_up |= answer.state == State.UP
        floor_us = max(self.rx_us, SLOW_US if self.admin_down else 0)
        if floor_us != caller.floor_us:
            caller.floor_us, caller.answered_at = floor_us, time.time()
        if answer.poll:
            caller.polled, caller.polled_at = True, min(caller.polled_at, time.time())

    def _mute(self, command: Command) -> None:
        self.muted = command.text("cmd") == "mute"

    def _reflect(self, command: Command) -> None:
        rx_ms = command.number("rx_ms", 22, self.rx_us // 1000)
        admin_down, poll = command.number("admin_down", 1, self.admin_down), command.number("poll", 1, 0)
        self.rx_us, self.admin_down = rx_ms * 1000, bool(admin_down)
        if poll:
            for caller in self.callers.values():
                caller.polling, caller.ignored_polls = True, 0

    def _damage(self, command: Command) -> None:
        # Tried now, so that a bad value is this command's error.
        override_bfd(Bfd(), command)
        override_carrier(Datagram(self.address, self.address, 0, 0, 0), command)
        self.damage = command

    def _status(self, command: Command) -> None:
        sessions = [
            {"session": c.index, "state": state_name(c.state), "remote_discriminator": key[1], "received": c.received}
            for key, c in self.callers.items()
        ]
        emit("status", id=command.fields.get("id"), sessions=sessions)
