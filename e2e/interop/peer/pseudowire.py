"""One end of a static pseudowire, with its BFD session over VCCV (RFC 5885, RFC 6310 6.1.3)."""

from argparse import Namespace
from dataclasses import replace
from ipaddress import ip_address

from commands import Command
from events import emit, require
from frames import Datagram, random_lsp_destination
from link import Link
from packets import BFD_PORT, Bfd, Diag, State
from pw_l2tp import PROTO_L2TP, L2tpNetwork, parse_cookie
from pw_mpls import CC_TYPES, MplsNetwork
from role import Entry, Role
from vccv import CUSTOMER_SHAPES, CV_TYPES, STATUS_CV_TYPES, Outgoing

STATE_DIAGS = Diag.NONE, Diag.DETECTION_EXPIRED, Diag.NEIGHBOR_DOWN, Diag.ADMIN_DOWN
STATUS_DIAGS = Diag.CONCATENATED_DOWN, Diag.REVERSE_CONCATENATED_DOWN
CHANNEL_KEYS = {"cv_type", "ach_version", "ach_reserved", "channel_type"}
WIRE_BITS = {
    "cv_type": 8, "cc_type": 3, "control_word": 1, "pw_label": 20, "pw_ttl": 8, "session_id": 32,
    "v_bit": 1, "l2tp_version": 4, "ach_version": 4, "ach_reserved": 8, "channel_type": 16, "sequence": 16,
}  # fmt: skip


class Pseudowire(Role):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        self.network = MplsNetwork(options) if options.psn == "mpls" else L2tpNetwork(options)
        link.network = self.network
        if options.psn == "l2tp-udp":
            link.hold_port(options.local_port)
        elif options.psn == "l2tp-ip":
            link.hold_protocol(PROTO_L2TP)
        source = options.inner_source
        destination = options.destination or random_lsp_destination(source.version)
        carrier = Outgoing(source, destination, 0, BFD_PORT, 255, labels=options.labels, wire=self.network.wire)
        self.entry: Entry = self.create(carrier, passive=False)  # RFC 5885 3.1
        self.session = self.entry.session
        self.session.lingers = False
        self.started = False
        self.last: Bfd | None = None
        keys = self.handlers["send_bfd"][1] - {"labels"} | CHANNEL_KEYS | self.network.keys
        self.handlers |= {
            "diag": (self._set_diag, {"diag"}),
            "send_bfd": (self._send_bfd, keys),
            "send_customer": (self._send_bfd, keys - {"cc_type", "v_bit"} | {"shape", "sequence"}),
        }

    def tick(self, now: float) -> float:
        self._start()
        return super().tick(now)

    def _start(self) -> None:
        """Not in the constructor, since the ready event comes first."""
        if not self.started:
            self.started = True
            emit("created", **self.session.describe())

    def receive(self, d: Datagram) -> None:
        self._start()
        if (p := self.read(d)) is None:
            return
        # RFC 5885 3.1: the pseudowire stands in for a Your Discriminator of zero.
        if p.your_discriminator not in (0, self.session.discriminator):
            require(p.your_discriminator in self.announced, "bfd-your-discriminator", "RFC 5880 6.8.6", d.payload.hex())
            self.report("discard", d, p, reason="no_session")
            return
        last, self.last = self.last, p
        # The far end is free to restart, with or without a new discriminator.
        continues = last is not None and last.my_discriminator == p.my_discriminator
        if last is not None and last.your_discriminator and not p.your_discriminator and not p.diag:
            continues = False
        self._check(p, last if continues else None)
        if not continues:
            self.entry.history.last = None
        # RFC 5881 6 lets the source address change, which RFC 5884 7 and hence History do not.
        elif self.entry.history.last and self.entry.history.last[0].source != d.source:
            self.entry.history.last = None
        self.admit(self.entry, d, p)
        self.session.receive(p)
        previous = last.diag if last else 0
        if p.diag != previous:
            emit("remote_diag", **self.session.describe(), remote_diag=p.diag, previous=previous)

    def _check(self, p: Bfd, last: Bfd | None) -> None:
        seen, section = bytes(p).hex(), "RFC 6310 6.1.3"
        require(p.state != State.UP or not p.demand, "bfd-demand", "RFC 5885 3.1", seen)
        if not require(p.diag in (*STATE_DIAGS, *STATUS_DIAGS), "diag-unknown", section, seen):
            return
        status = p.diag in STATUS_DIAGS
        require(not status or self.options.cv_type in STATUS_CV_TYPES, "diag-status", section, seen)
        if p.state == State.UP:
            require(status or p.diag == Diag.NONE, "diag-up", section, seen)
        elif p.state == State.ADMIN_DOWN:
            require(p.diag == Diag.ADMIN_DOWN, "diag-admin-down", section, seen)
        elif last is not None and (last.state, p.state) == (State.UP, State.DOWN):
            require(p.diag and not status, "diag-down", section, seen)

    def override(self, d: Datagram, command: Command) -> Datagram:
        d = super().override(d, command)
        assert isinstance(d, Outgoing)
        wire = replace(d.wire, **{key: command.number(key, bits) for key, bits in WIRE_BITS.items() if key in command})
        if wire.cv_type not in CV_TYPES or wire.cc_type not in CC_TYPES:
            raise ValueError("cv_type must be 4, 8, 16 or 32, and cc_type 1 to 4")
        if "cookie" in command:
            wire = replace(wire, cookie=parse_cookie(command.text("cookie")))
        if "outer_source" in command:
            wire = replace(wire, outer_source=ip_address(command.text("outer_source")))
        if command.text("cmd") == "send_customer":
            wire = replace(wire, customer=command.text("shape", "bare", CUSTOMER_SHAPES))
        return replace(d, wire=wire)

    def _set_diag(self, command: Command) -> None:
        diag = command.number("diag", 5)
        if diag not in (Diag.NONE, *STATUS_DIAGS) or self.session.state != State.UP:
            raise ValueError("diag must be 0, 6 or 8, and the session Up")
        self.session.signal(Diag(diag))
