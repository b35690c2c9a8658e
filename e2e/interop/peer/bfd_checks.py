"""Rules that the receiver of BFD packets can check."""

from events import require
from frames import Datagram
from numbering import check_null_section
from packets import BFD_SIZE, BFD_SOURCE_PORTS, Bfd, State
from session import SLOW_US, Session

RATE_WINDOW = 16  # gaps; one late packet must not look like a high rate
RATE_FLOOR = 0.7  # of the interval; jitter accounts for 0.75


def read_bfd(d: Datagram, null_auth: bool, from_head: bool = False, seamless: bool = False) -> Bfd | None:
    """Check one packet by itself. None if RFC 5880 6.8.6 discards it.

    RFC 8562 gives a head other rules for M, D and Your Discriminator, which its tail checks.
    RFC 7880 and RFC 7881 have others for D, the interval and the source port.
    """
    size, seen = len(d.payload), d.payload.hex()
    if not require(size >= BFD_SIZE, "bfd-length", "RFC 5880 6.8.6", seen):
        return None
    p = Bfd(d.payload[:BFD_SIZE])
    up = p.state == State.UP
    if d.ach is None and not seamless:
        require(d.source_port in BFD_SOURCE_PORTS, "bfd-source-port", "RFC 5881 4", str(d.source_port))
    require(not (p.poll and p.final), "bfd-poll-and-final", "RFC 5880 6.5", seen)
    require(from_head or seamless or up or p.tx_us >= SLOW_US, "bfd-fast-while-not-up", "RFC 5880 6.8.3", seen)
    require(p.tx_us, "bfd-zero-tx", "RFC 5880 4.1", seen)
    require(from_head or seamless or up or not p.demand, "bfd-demand", "RFC 5880 6.8.7", seen)
    needed = {
        "bfd-version": p.version == 1,
        "bfd-length": BFD_SIZE <= p.length <= size,
        "bfd-multiplier": p.multiplier,
        "bfd-multipoint": from_head or not p.multipoint,
        "bfd-auth": bool(p.auth) == null_auth,
        "bfd-my-discriminator": p.my_discriminator,
        "bfd-your-discriminator": from_head or p.your_discriminator or p.state <= State.DOWN,
    }
    results = [require(holds, rule, "RFC 5880 6.8.6", seen) for rule, holds in needed.items()]
    return p if all(results) and (not null_auth or check_null_section(d, p)) else None


class History:
    """Checks each packet of a session against the earlier ones."""

    def __init__(self) -> None:
        self.last: tuple[Datagram, Bfd] | None = None
        self.steady: list[float] = []  # arrival times of a run of equal periodic packets

    def admit(self, session: Session, d: Datagram, p: Bfd) -> bool:
        """False if RFC 5884 7 has the session ignore the packet."""
        if self.last and session.last_heard is not None:
            last_d, last_p = self.last
            same = (d.source, p.my_discriminator) == (last_d.source, last_p.my_discriminator)
            if same:
                self._compare(session, d, p, last_d, last_p)
            elif session.state == State.UP:
                # A sender that is no longer Up may change both.
                detail = f"now {d.source}, discriminator {p.my_discriminator}"
                require(p.state != State.UP, "bfd-identity-changed", "RFC 5884 7", detail)
                return False
        self.last = d, p
        return True

    def _compare(self, session: Session, d: Datagram, p: Bfd, last_d: Datagram, last_p: Bfd) -> None:
        ports = f"{last_d.source_port} then {d.source_port}"
        require(d.source_port == last_d.source_port, "bfd-source-port-changed", "RFC 5881 4", ports)
        if p.state == State.UP and (p.tx_us, p.rx_us) != (last_p.tx_us, last_p.rx_us):
            require(p.poll or p.final, "bfd-change-without-poll", "RFC 5880 6.8.3", d.payload.hex())
        if d.payload[:BFD_SIZE] != last_d.payload[:BFD_SIZE] or p.poll or p.final or session.polling:
            self.steady.clear()
            return
        self.steady.append(d.arrived)
        if len(self.steady) > RATE_WINDOW:
            mean_us = (self.steady[-1] - self.steady[0]) / RATE_WINDOW * 1e6
            interval = max(p.tx_us, session.agreed.rx_us)
            detail = f"mean gap {mean_us:.0f} us, interval {interval} us"
            require(mean_us >= RATE_FLOOR * interval, "bfd-too-fast", "RFC 5880 6.8.7", detail)
            self.steady.clear()
