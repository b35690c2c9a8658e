"""One asynchronous BFD session (RFC 5880 6.8), whatever carries its packets."""

import math
import random
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from events import emit
from packets import Bfd, Diag, State, state_name

SLOW_US = 1_000_000  # RFC 5880 6.8.3


@dataclass(frozen=True)
class Timers:
    tx_us: int
    rx_us: int
    multiplier: int


class Session:
    def __init__(
        self, index: int, discriminator: int, timers: Timers, passive: bool, send: Callable[[Bfd], None]
    ) -> None:
        self.index = index
        self.discriminator = discriminator
        self.passive = passive
        self.send = send
        self.state = State.DOWN
        self.diag = Diag.NONE
        self.remote_discriminator = 0
        self.remote_state = State.DOWN
        self.remote = Timers(0, 1, 0)
        self.remote_demand = False
        self.wanted = timers  # as configured
        self.advertised = timers  # as in the packets
        self.agreed = timers  # as of the last finished Poll Sequence
        self.polling = False
        self.poll_sent = False
        self.may_poll = True
        self.last_sent = -math.inf
        self.last_heard: float | None = None
        self.jitter = 1.0
        self.lingers = True  # whether the remote discriminator outlasts a timeout
        self.forget_after: int | None = None  # packets until the remote discriminator goes
        self.leave_after: int | None = None  # packets until removal is complete
        self._advertise()

    def describe(self) -> dict[str, object]:
        return {
            "session": self.index,
            "state": state_name(self.state),
            "diag": self.diag,
            "remote_state": state_name(self.remote_state),
            "local_discriminator": self.discriminator,
            "remote_discriminator": self.remote_discriminator,
        }

    def packet(self, final: bool = False) -> Bfd:
        return Bfd(
            diag=int(self.diag),
            state=int(self.state),
            poll=int(self.polling and not final),
            final=int(final),
            multiplier=self.advertised.multiplier,
            my_discriminator=self.discriminator,
            your_discriminator=self.remote_discriminator,
            tx_us=self.advertised.tx_us,
            rx_us=self.advertised.rx_us,
        )

    def learn(self, remote_discriminator: int) -> None:
        self.remote_discriminator = remote_discriminator
        self.forget_after = None

    def set_timers(self, timers: Timers) -> None:
        self.wanted = timers
        self._advertise()

    def signal(self, diag: Diag) -> None:
        """Send a diagnostic until the state changes (RFC 5880 6.8.17, RFC 6310 6.1.3)."""
        self.diag = diag
        self._transmit()

    def restart(self) -> None:
        """Start again from Down, with the same discriminator."""
        self.last_heard = self.forget_after = None
        self.remote_state = State.DOWN
        if not self.lingers:  # on an LSP, a ping would tell it again
            self.learn(0)
        self._enter(State.DOWN, Diag.NONE, None)
        self._transmit()

    def leave(self) -> None:
        """Start the removal of RFC 7726 2.3. It is complete when leave_after is 0."""
        self.leave_after = self.advertised.multiplier if self.remote_discriminator else 0
        self.last_heard = self.forget_after = None
        self._enter(State.DOWN, Diag.ADMIN_DOWN, None)
        self._transmit()

    def receive(self, p: Bfd) -> None:
        """RFC 5880 6.8.6, from the point where the packet is known to be ours."""
        if self.leave_after is not None:
            return
        self.last_heard = time.monotonic()
        self.learn(p.my_discriminator)
        self.remote_state = State(p.state)
        self.remote_demand = bool(p.demand)
        remote = Timers(p.tx_us, p.rx_us, p.multiplier)
        if remote != self.remote:
            self.remote = remote
            emit("timers", **self.describe(), **vars(remote), poll=p.poll, final=p.final)
        if not p.final:
            self.may_poll = True  # the third choice of RFC 5880 6.8.3
        elif self.polling and self.poll_sent:
            self.polling = self.may_poll = False
            self.agreed = self.advertised
            emit("poll_done", **self.describe(), **vars(self.agreed))
        before = self.state
        match self.state, self.remote_state:
            case (State.INIT | State.UP, State.ADMIN_DOWN) | (State.UP, State.DOWN):
                self._enter(State.DOWN, Diag.NEIGHBOR_DOWN, p.diag)
            case (State.DOWN, State.DOWN):
                self._enter(State.INIT, self.diag, p.diag)
            case (State.DOWN, State.INIT) | (State.INIT, State.INIT | State.UP):
                self._enter(State.UP, Diag.NONE, p.diag)
        self._advertise()
        if p.poll:
            self.send(self.packet(final=True))
        if self.state != before:
            self._transmit()

    def tick(self, now: float) -> float:
        """Do what is due and return the time of the next thing."""
        if now >= self._expiry():
            self.last_heard = None
            if self.lingers:  # RFC 7726 2.3: the far end needs its discriminator to hear of the change
                self.forget_after = self.advertised.multiplier
            else:  # RFC 5880 6.8.1
                self.learn(0)
            if self.state != State.DOWN:
                self._enter(State.DOWN, Diag.DETECTION_EXPIRED, None)
                self._transmit()
        if now >= self._next_send():
            self._transmit()
        return min(self._expiry(), self._next_send())

    def _enter(self, state: State, diag: Diag, remote_diag: int | None) -> None:
        previous, self.state, self.diag = self.state, state, diag
        self._advertise()
        if state != previous:
            emit("state", **self.describe(), previous=state_name(previous), remote_diag=remote_diag)

    def _advertise(self) -> None:
        """Bring the advertised timers towards the wanted ones, RFC 5880 6.8.3."""
        if self.state != State.UP:
            self.advertised = self.agreed = replace(self.wanted, tx_us=max(self.wanted.tx_us, SLOW_US))
            self.polling, self.may_poll = False, True
        elif self.advertised != self.wanted and self.may_poll and not self.polling:
            self.advertised = self.wanted
            self.polling, self.poll_sent = True, False

    def _expiry(self) -> float:
        if self.last_heard is None:
            return math.inf
        interval = max(self.advertised.rx_us, self.agreed.rx_us, self.remote.tx_us)
        return self.last_heard + self.remote.multiplier * interval / 1e6

    def _next_send(self) -> float:
        """RFC 5880 6.8.7."""
        demand = self.remote_demand and self.state == self.remote_state == State.UP
        unwanted = self.remote.rx_us == 0 and self.leave_after is None
        if self._silent() or unwanted or (demand and not self.polling):
            return math.inf
        interval = max(min(self.advertised.tx_us, self.agreed.tx_us), self.remote.rx_us)
        return self.last_sent + self.jitter * interval / 1e6

    def _silent(self) -> bool:
        return self.leave_after == 0 or (self.passive and not self.remote_discriminator)

    def _transmit(self) -> None:
        if self._silent():
            return
        self.send(self.packet())
        self.poll_sent = self.polling
        self.last_sent = time.monotonic()
        self.jitter = random.uniform(0.75, 0.9 if self.advertised.multiplier == 1 else 1.0)
        if self.leave_after:
            self.leave_after -= 1
        if self.forget_after:
            self.forget_after -= 1
            if not self.forget_after:
                self.learn(0)
