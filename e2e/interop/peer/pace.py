"""The check that a run of packets is no faster than an interval."""

from bfd_checks import RATE_FLOOR, RATE_WINDOW
from events import emit, require

WINDOW_US = 3_000_000  # over this long, one late packet does not look like a high rate


class Pace:
    """Judges a run by its mean gap, and reports each verdict as a pace event."""

    def __init__(self, rule: str, section: str) -> None:
        self.rule = rule
        self.section = section
        self.interval_us = 0
        self.arrivals: list[float] = []
        self.excused = 0

    def restart(self, excused: int = 0) -> None:
        """Begin a new run, after leaving out that many packets."""
        self.arrivals.clear()
        self.excused = excused

    def note(self, arrived: float, interval_us: int, session: int) -> None:
        if interval_us != self.interval_us:
            self.interval_us = interval_us
            # This packet may have crossed the news of the change.
            self.restart(max(self.excused, 1))
        if self.excused:
            self.excused -= 1
            return
        self.arrivals.append(arrived)
        gaps = len(self.arrivals) - 1
        if gaps < RATE_WINDOW and (gaps < 2 or gaps * interval_us < WINDOW_US):
            return
        mean_us = round((arrived - self.arrivals[0]) / gaps * 1e6)
        detail = f"mean gap {mean_us} us, interval {interval_us} us"
        require(mean_us >= RATE_FLOOR * interval_us, self.rule, self.section, detail)
        emit("pace", rule=self.rule, session=session, mean_us=mean_us, interval_us=interval_us)
        self.arrivals = [arrived]
