"""A tail as another vendor might build it: with RFC 8563 to the letter, with LSP Ping alone, or with both."""

from argparse import Namespace
from collections import defaultdict
from dataclasses import dataclass, field

from events import require
from frames import Datagram
from link import Link
from pace import Pace
from packets import PING_PORT, Bfd, State
from tail import Tail
from tail_session import TailSession

ANSWERS = ("polls", "ping", "both")


@dataclass
class Polls:
    """What one session has seen of its head's Polls."""

    multipoint: Pace = field(default_factory=lambda: Pace("poll-too-fast", "RFC 8563 6.9"))
    unicast: Pace = field(default_factory=lambda: Pace("unicast-poll-too-fast", "RFC 8563 6.10"))
    timers: tuple[int, int] = (0, 0)  # the multipoint packets' Desired Min TX and Detect Mult
    ever_up: bool = False
    unicast_rx_us: int | None = None  # not None while bfd.UnicastRcvd is 1


class Receiver(Tail):
    def __init__(self, link: Link, options: Namespace) -> None:
        options.active = options.answer_polls = options.answers != "ping"
        super().__init__(link, options)
        self.polls: dict[int, Polls] = defaultdict(Polls)  # by session index
        if options.answers == "polls":
            self.muted.add("echo")

    def receive(self, d: Datagram) -> None:
        if self.options.answers != "ping" or d.destination_port == PING_PORT:
            super().receive(d)

    def accepted(self, session: TailSession, d: Datagram, p: Bfd) -> None:
        polls = self.polls[session.index]
        if session.state != State.UP:  # RFC 8563 6.3.1
            polls.unicast_rx_us = None
        if p.multipoint:
            self._check_multipoint(session, polls, d, p)
            if polls.unicast_rx_us is not None:  # RFC 8563 6.13.1
                p.rx_us = polls.unicast_rx_us
        else:
            self._check_unicast(session, polls, d, p)
            if session.state == State.UP:
                polls.unicast_rx_us = p.rx_us
        # RFC 8562 5.13.1 makes no exception for unicast packets: they too move the state and feed the timer.
        notifying = session.next_notification
        session.receive(p)
        if not p.multipoint and session.state != State.UP:
            session.next_notification = notifying
        polls.ever_up |= session.state == State.UP

    def _check_multipoint(self, session: TailSession, polls: Polls, d: Datagram, p: Bfd) -> None:
        if polls.timers != (p.tx_us, p.multiplier):
            # The Polls that announce a change keep the old interval, RFC 8562 5.10.
            polls.multipoint.restart(max(polls.timers[1], p.multiplier))
            polls.timers = p.tx_us, p.multiplier
        if p.poll:
            polls.multipoint.note(d.arrived, p.tx_us, session.index)

    def _check_unicast(self, session: TailSession, polls: Polls, d: Datagram, p: Bfd) -> None:
        seen = d.payload.hex()
        # Only a head that is heard has timers to compare with.
        if session.state == State.UP:
            require((p.tx_us, p.multiplier) == polls.timers, "unicast-timers", "RFC 8563 6.3.3", seen)
        require(not p.demand or (p.state == State.UP and polls.ever_up), "unicast-demand", "RFC 8563 6.13.3", seen)
        if p.poll:
            polls.unicast.note(d.arrived, max(p.tx_us, self.options.rx_ms * 1000), session.index)
