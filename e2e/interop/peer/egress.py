"""The egress of the LSP: answers pings, and sends BFD by IP routing (RFC 5884 6, 7)."""

import math
import time
from argparse import Namespace

from bfd_checks import read_bfd
from commands import Command
from echo_checks import check_request, describe, read_echo
from events import emit, require
from fec import LAYERS
from frames import Address, Datagram, Label
from link import Link
from lsp_end import check_carrier, judge, reply_to
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_PORT,
    ECHO_REQUEST,
    FLAG_TTL_EXPIRED,
    MODE_ROUTER_ALERT,
    MODE_UDP,
    PING_PORT,
    Code,
    Diag,
    Message,
    State,
    TlvType,
    discriminator_tlv,
)
from role import Entry, Role


class Egress(Role):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        self.labels: tuple[Label, ...] = options.labels
        self.label_values = [label.value for label in self.labels]
        self.forced: tuple[int, int] | None = None  # return code and subcode
        # By ingress address and discriminator (RFC 7726 2.1); there is one LSP and FEC.
        self.bootstrapped: dict[tuple[Address, int], Entry] = {}
        self.last_wanted: dict[int, float] = {}  # by session index: last Up or pinged
        self.handlers |= {
            "forget": (self._forget, set()),
            "return_code": (self._force_code, {"code", "subcode"}),
        }

    def tick(self, now: float) -> float:
        due = super().tick(now)
        linger = self.options.remove_down_ms / 1000 or math.inf
        for entry in list(self.entries.values()):
            index = entry.session.index
            if entry.session.state == State.UP:
                self.last_wanted[index] = now
            if now >= self.last_wanted[index] + linger:
                self.remove(entry, "down")
            else:
                due = min(due, self.last_wanted[index] + linger)
        return due

    def remove(self, entry: Entry, reason: str) -> None:
        super().remove(entry, reason)
        self.bootstrapped = {k: e for k, e in self.bootstrapped.items() if e is not entry}

    def receive(self, d: Datagram) -> None:
        on_lsp = bool(d.labels) or d.has_lsp_destination()
        if d.destination_port == PING_PORT:
            check_carrier(d, self.labels, "request", "RFC 8029 4.3")
            self._receive_request(d)
        elif d.destination_port in (BFD_PORT, BFD_MULTIHOP_PORT):
            check_carrier(d, self.labels, "bfd", "RFC 5884 7")
            self._receive_bfd(d)
        else:
            require(not on_lsp, "lsp-port", "RFC 5884 7", str(d.destination_port))

    def _receive_bfd(self, d: Datagram) -> None:
        require(d.destination_port == BFD_PORT, "bfd-port", "RFC 5884 7", str(d.destination_port))
        labels = d.label_values()
        if not require(labels == self.label_values, "bfd-labels", "RFC 5884 7", str(labels)):
            return
        if (p := read_bfd(d)) is None or (entry := self.demultiplex(d, p)) is None:
            return
        pinged = any(e is entry and k[1] == p.my_discriminator for k, e in self.bootstrapped.items())
        if not require(pinged, "bfd-not-bootstrapped", "RFC 5884 6", str(p.my_discriminator)):
            return
        if not self.admit(entry, d, p):
            return
        if (p.state, p.diag) == (State.DOWN, Diag.ADMIN_DOWN):  # RFC 7726 2.3
            self.remove(entry, "ingress")
            return
        entry.session.receive(p)
        if entry.session.state == State.DOWN and p.state <= State.DOWN:
            entry.remote_may_be_up = False

    def _receive_request(self, d: Datagram) -> None:
        """RFC 8029 4.4."""
        if (m := read_echo(d)) is None:
            return
        code, subcode, tlvs = self._judge(d, m)
        if self.forced:
            (code, subcode), tlvs = self.forced, b""
        h = m.header
        unexpired = h.global_flags & FLAG_TTL_EXPIRED and d.labels and d.labels[0].ttl != 1
        dropped = h.message_type != ECHO_REQUEST or unexpired
        entry = self._bootstrap(d, m) if code == Code.EGRESS and not dropped else None
        muted = "echo" in (entry.muted if entry else self.muted)
        replied = not dropped and not muted and h.reply_mode in (MODE_UDP, MODE_ROUTER_ALERT)
        if replied:
            if entry and self.options.discriminator_in_reply:
                tlvs += discriminator_tlv(entry.session.discriminator)
            self.link.send(reply_to(d, m, self.address, code, subcode, tlvs, self.ip_options("echo")))
        emit(
            "echo_request",
            session=entry.session.index if entry else None,
            replied=replied,
            answer_code=code,
            answer_subcode=subcode,
            **describe(d, m),
        )

    def _judge(self, d: Datagram, m: Message) -> tuple[int, int, bytes]:
        """The return code, the subcode and any Errored TLVs."""
        if not check_request(d, m):
            return Code.MALFORMED, 0, b""
        return judge(d, m, self.labels, self.options.fec, TlvType, LAYERS)

    def _bootstrap(self, d: Datagram, m: Message) -> Entry | None:
        """Find or create the session of a validated request (RFC 7726 2.1)."""
        if not m.discriminator:
            theirs = [e for (source, _), e in self.bootstrapped.items() if source == d.source]
            excused = not theirs or any(e.remote_may_be_up for e in theirs)
            require(excused, "discriminator-tlv-missing", "RFC 5884 6.1", "no session is Up")
            return None
        key = d.source, m.discriminator
        entry = self.bootstrapped.get(key)
        if entry is None:
            carrier = Datagram(self.address, d.source, 0, self.options.return_port, 255)
            entry = self.bootstrapped[key] = self.create(carrier, passive=False)
            entry.session.learn(m.discriminator)
            emit("created", **entry.session.describe())
            entry.session.tick(time.monotonic())  # the first packet goes ahead of the reply
        elif entry.session.state != State.UP:
            entry.session.learn(m.discriminator)
        self.last_wanted[entry.session.index] = time.monotonic()
        return entry

    def _forget(self, command: Command) -> None:
        for entry in list(self.entries.values()):
            self.remove(entry, "forget")

    def _force_code(self, command: Command) -> None:
        if "code" not in command:
            self.forced = None
            return
        code = command.number("code", 8)
        self.forced = code, command.number("subcode", 8, int(code >= Code.EGRESS))
