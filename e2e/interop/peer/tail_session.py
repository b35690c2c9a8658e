"""One MultipointTail session (RFC 8562 5.13.1) with the notifications of RFC 9780 5."""

import math
import random
import time
from argparse import Namespace
from collections.abc import Callable

from bfd_checks import RATE_FLOOR, RATE_WINDOW
from events import emit, require
from frames import Address, Datagram, address_text
from numbering import Numberer, Tally
from packets import BFD_SIZE, Bfd, Diag, State, state_name
from session import SLOW_US, Timers

BURST, BURST_GAP = 3, 0.01  # "three ... in short succession"
UNJITTERED = 0.97  # of the interval; a whole window of gaps above this is no chance
JITTER_VISIBLE_US = 50_000  # below this, timer latency hides the jitter


class TailSession:
    def __init__(
        self,
        index: int,
        discriminator: int,
        head: tuple[Address, int],
        options: Namespace,
        send: Callable[["TailSession", Bfd], bool],
    ) -> None:
        self.index = index
        self.discriminator = discriminator
        self.head, self.remote_discriminator = head
        self.options = options
        self.send = send
        self.state = self.remote_state = State.DOWN
        self.diag = Diag.NONE
        self.remote = Timers(0, 0, 0)
        self.expiry = self.next_notification = math.inf
        self.notifications = 0  # of this failure
        self.finals: list[float] = []  # when the answers to Polls are due
        self.polled = False  # a Final may come
        self.last: tuple[Datagram, Bfd] | None = None
        self.gaps: list[float] = []  # in a run of equal periodic packets
        self.sent = self.received = 0
        self.numberer = Numberer(options)
        self.tally = Tally()  # of the multipoint packets

    def describe(self) -> dict[str, object]:
        return {
            "monotonic": time.monotonic(),
            "session": self.index,
            "head": address_text(self.head),
            "state": state_name(self.state),
            "diag": self.diag,
            "remote_state": state_name(self.remote_state),
            "local_discriminator": self.discriminator,
            "remote_discriminator": self.remote_discriminator,
        }

    def packet(self, state: State, diag: Diag, poll: int = 0, final: int = 0) -> Bfd:
        """RFC 8562 5.13.3, and RFC 5880 6.8.3 for the interval."""
        return Bfd(
            diag=int(diag),
            state=int(state),
            poll=poll,
            final=final,
            multiplier=self.options.multiplier,
            my_discriminator=self.discriminator,
            your_discriminator=self.remote_discriminator,
            tx_us=max(self.options.tx_ms * 1000, 0 if state == State.UP else SLOW_US),
            rx_us=self.options.rx_ms * 1000,
        )

    def notification(self) -> Bfd:
        return self.packet(State.DOWN, Diag.DETECTION_EXPIRED, poll=1)

    def check(self, d: Datagram, p: Bfd) -> None:
        """Check a multipoint packet against the earlier ones."""
        last, self.last = self.last, (d, p)
        if last is None or self.expiry == math.inf:
            self.gaps.clear()
            return
        last_d, last_p = last
        if p.state == last_p.state == State.UP and p.tx_us != last_p.tx_us:
            require(p.poll, "bfd-change-without-poll", "RFC 8562 5.10", d.payload.hex())
        if d.payload[:BFD_SIZE] != last_d.payload[:BFD_SIZE] or p.poll:
            self.gaps.clear()
            return
        self.gaps.append((d.arrived - last_d.arrived) * 1e6)
        if len(self.gaps) == RATE_WINDOW:
            mean, least = sum(self.gaps) / RATE_WINDOW, min(self.gaps)
            detail = f"mean gap {mean:.0f} us, least {least:.0f} us, interval {p.tx_us} us"
            require(mean >= RATE_FLOOR * p.tx_us, "bfd-too-fast", "RFC 8562 5.13.3", detail)
            jittered = least < UNJITTERED * p.tx_us or p.tx_us < JITTER_VISIBLE_US
            require(jittered, "bfd-no-jitter", "RFC 8562 5.13.3", detail)
            self.gaps.clear()

    def receive(self, p: Bfd) -> None:
        """A multipoint packet, from the point where it is known to be ours."""
        now = time.monotonic()
        self.expiry = now + p.tx_us * p.multiplier / 1e6  # RFC 8562 5.11
        self.next_notification = math.inf  # the defect has cleared
        self.remote_state = State(p.state)
        remote = Timers(p.tx_us, p.rx_us, p.multiplier)
        if remote != self.remote:
            self.remote = remote
            emit("timers", **self.describe(), **vars(remote), poll=p.poll, final=p.final)
        if self.state == State.DOWN and p.state == State.UP:
            self._enter(State.UP, Diag.NONE, p.diag)
        elif self.state == State.UP and p.state != State.UP:
            self._enter(State.DOWN, Diag.NEIGHBOR_DOWN, p.diag)

    def answer(self, p: Bfd) -> bool:
        """Plan the Final for a Poll (RFC 8563 6.13.3, RFC 8562 5.10) and say whether one goes."""
        if not self.options.answer_polls or (p.multipoint and not p.rx_us):
            return False
        self.finals.append(time.monotonic() + (self._delay() if p.multipoint else 0))
        return True

    def tick(self, now: float) -> float:
        """Do what is due and return the time of the next thing."""
        if now >= self.expiry:
            self.expiry = math.inf
            if self.state == State.UP:
                self._enter(State.DOWN, Diag.DETECTION_EXPIRED, None)
                if self.options.active and self.remote.rx_us:  # RFC 8563 6.8
                    self.notifications = 0
                    self.next_notification = now + (self._delay() if self.options.delay_first else 0)
        if now >= self.next_notification:
            self.notifications += 1
            if self.send(self, self.notification()):
                emit("notified", **self.describe(), count=self.notifications)
            gap = BURST_GAP if self.notifications < BURST else random.uniform(0.75, 1.0)
            self.next_notification = time.monotonic() + gap
        for due in [t for t in self.finals if now >= t]:
            self.finals.remove(due)
            self.send(self, self.packet(self.state, self.diag, final=1))
        return min(self.expiry, self.next_notification, *self.finals)

    def _delay(self) -> float:
        """RFC 8563 6.13.3."""
        return random.uniform(0, 0.9 * self.remote.rx_us / 1e6)

    def _enter(self, state: State, diag: Diag, remote_diag: int | None) -> None:
        previous, self.state, self.diag = self.state, state, diag
        emit("state", **self.describe(), previous=state_name(previous), remote_diag=remote_diag)
