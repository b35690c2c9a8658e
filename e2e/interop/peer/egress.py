"""The egress of the LSP: answers pings, and sends BFD by IP routing or on an LSP (RFC 5884, RFC 9612)."""

import math
import time
from argparse import Namespace
from dataclasses import replace

from commands import Command
from directed import (
    REPLY_PATH,
    REVERSE_PATH,
    check_reverse_path,
    describe_directed,
    is_multicast,
    reply_path,
    reverse_path,
)
from echo_checks import check_request, read_echo
from events import emit, require
from fec import LAYERS
from frames import Address, Datagram, Label, parse_labels, random_lsp_destination
from link import Link
from lsp_end import check_carrier, judge, reply_to
from packets import (
    BFD_MULTIHOP_PORT,
    BFD_PORT,
    ECHO_REQUEST,
    FLAG_TTL_EXPIRED,
    MODE_ROUTER_ALERT,
    MODE_SPECIFIED_PATH,
    MODE_UDP,
    PING_PORT,
    Code,
    Diag,
    Message,
    State,
    TlvType,
    discriminator_tlv,
    tlv,
)
from path_fec import Path, parse_path, path_text
from reverse_paths import Direction, KnownPaths, direct_reply
from role import Entry, Role
from stamp import STAMP_PORT
from stamp_reflector import REFLECT_KEYS, Reflector

ANSWERED_MODES = MODE_UDP, MODE_ROUTER_ALERT, MODE_SPECIFIED_PATH


class Egress(Role):
    def __init__(self, link: Link, options: Namespace) -> None:
        super().__init__(link, options)
        self.labels: tuple[Label, ...] = options.labels
        self.label_values = [label.value for label in self.labels]
        self.forced: tuple[int, int] | None = None  # return code and subcode
        # By ingress address and discriminator (RFC 7726 2.1); there is one LSP and FEC.
        self.bootstrapped: dict[tuple[Address, int], Entry] = {}
        self.last_wanted: dict[int, float] = {}  # by session index: last Up or pinged
        self.known: KnownPaths = dict(options.known_path)
        self.directions: dict[int, Direction] = {}  # by session index
        self.lsp_destination = random_lsp_destination(self.address.version)
        self.largest: int | None = options.largest
        self.reflector = Reflector(link, self.address, options.clock_offset_ms) if options.reflect else None
        if self.reflector:
            self.handlers["reflect"] = self.reflector.configure, REFLECT_KEYS
        self.handlers |= {
            "largest": (self._set_largest, {"size"}),
            "forget_path": (self._forget_path, {"path"}),
            "learn_path": (self._learn_path, {"path", "labels"}),
            "forget": (self._forget, set()),
            "return_code": (self._force_code, {"code", "subcode"}),
        }

    def tick(self, now: float) -> float:
        due = min(self.reflector.tick(now) if self.reflector else math.inf, super().tick(now))
        linger = self.options.remove_down_ms / 1000 or math.inf
        for entry in list(self.entries.values()):
            index = entry.session.index
            due = min(due, self.directions[index].tick(now))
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
        if self.largest is not None and d.size > self.largest:
            emit("too_large", **d.describe(), size=d.size)
        elif self.reflector and d.destination_port == STAMP_PORT:
            self.reflector.receive(d)
        elif d.destination_port == PING_PORT:
            check_carrier(d, self.labels, "request", "RFC 8029 4.3")
            self._receive_request(d)
        elif d.destination_port in (BFD_PORT, BFD_MULTIHOP_PORT):
            check_carrier(d, self.labels, "bfd", "RFC 5884 7")
            self._receive_bfd(d)
        else:
            require(not d.on_lsp(), "lsp-port", "RFC 5884 7", str(d.destination_port))

    def _receive_bfd(self, d: Datagram) -> None:
        require(d.destination_port == BFD_PORT, "bfd-port", "RFC 5884 7", str(d.destination_port))
        labels = d.label_values()
        if not require(labels == self.label_values, "bfd-labels", "RFC 5884 7", str(labels)):
            return
        if (p := self.read(d)) is None or (entry := self.demultiplex(d, p)) is None:
            return
        pinged = any(e is entry and k[1] == p.my_discriminator for k, e in self.bootstrapped.items())
        if not require(pinged, "bfd-not-bootstrapped", "RFC 5884 6", str(p.my_discriminator)):
            return
        if not self.admit(entry, d, p):
            return
        if (p.state, p.diag) == (State.DOWN, Diag.ADMIN_DOWN):  # RFC 7726 2.3
            self.remove(entry, "ingress")
            return
        if (entry.session.state, p.state, p.diag) == (State.UP, State.DOWN, Diag.DETECTION_EXPIRED):
            self.directions[entry.session.index].failed(time.monotonic())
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
        dropped = dropped or (code == Code.MALFORMED and self.options.ignore_malformed)
        falls_back = code == Code.NO_REVERSE_PATH and self.options.fall_back and not self.forced
        if not dropped:
            self._note_ping(d, m)
        entry = self._bootstrap(d, m) if (code == Code.EGRESS or falls_back) and not dropped else None
        muted = "echo" in (entry.muted if entry else self.muted)
        replied = not dropped and not muted and h.reply_mode in ANSWERED_MODES
        if entry and self.options.discriminator_in_reply and not falls_back:
            tlvs += discriminator_tlv(entry.session.discriminator)
        reply = reply_to(d, m, self.address, code, subcode, tlvs, self.ip_options("echo"))
        reply = direct_reply(d, m, reply, self.known)
        if replied:
            self.link.send(reply)
        emit(
            "echo_request",
            session=entry.session.index if entry else None,
            replied=replied,
            size=d.size,
            answer_code=code,
            answer_subcode=subcode,
            answer_labels=reply.label_values(),
            **describe_directed(d, m),
        )

    def _judge(self, d: Datagram, m: Message) -> tuple[int, int, bytes]:
        """The return code, the subcode and the TLVs that go with them."""
        formed = check_request(d, m, MODE_SPECIFIED_PATH)
        if m.header.reply_mode == MODE_SPECIFIED_PATH:
            present = m.tlvs.first(REPLY_PATH) is not None
            formed &= require(present, "reply-path-missing", "RFC 7110 4.2", "in reply mode 5")
        known_tlvs = [*TlvType, REPLY_PATH]
        reverse_formed = check_reverse_path(m)
        if not self.options.no_reverse_path:
            known_tlvs.append(REVERSE_PATH)
            formed &= reverse_formed
        if not formed:
            return Code.MALFORMED, 0, b""
        verdict, path = judge(d, m, self.labels, self.options.fec, known_tlvs, LAYERS), reverse_path(m)
        if verdict[0] != Code.EGRESS or not path or (path in self.known and not is_multicast(path)):
            return verdict
        # RFC 9612 3.1
        received = discriminator_tlv(m.discriminator or 0) + tlv(REVERSE_PATH, m.tlvs.first(REVERSE_PATH) or b"")
        return Code.INAPPROPRIATE_FEC if is_multicast(path) else Code.NO_REVERSE_PATH, 0, received

    def _note_ping(self, d: Datagram, m: Message) -> None:
        """A request without TLV 15 may be for any session of its sender."""
        theirs = {key[1]: e.session for key, e in self.bootstrapped.items() if key[0] == d.source}
        for discriminator, session in theirs.items():
            if m.discriminator in (None, discriminator):
                direction = self.directions[session.index]
                unchanged = reverse_path(m) == direction.path if m.discriminator else len(theirs) == 1
                direction.pinged(reply_path(m), unchanged and session.state == State.UP, time.monotonic())

    def _direct(self, entry: Entry, path: Path) -> None:
        """Send the session's packets along a path, or by IP routing if it is empty (RFC 5884 7)."""
        direction = self.directions[entry.session.index]
        before = direction.path, entry.carrier.labels, entry.stranded
        if path != direction.path:
            direction.path, direction.unverified = path, 0
        entry.stranded = bool(path) and path not in self.known
        if path:
            destination, port, ttl = self.lsp_destination, BFD_PORT, 1
        else:
            destination = next(key[0] for key, e in self.bootstrapped.items() if e is entry)
            port, ttl = self.options.return_port, 255
        labels = self.known.get(path, ())
        entry.carrier = replace(
            entry.carrier, destination=destination, destination_port=port, ip_ttl=ttl, labels=labels
        )
        if before != (path, labels, entry.stranded):
            emit(
                "reverse_path",
                **entry.session.describe(),
                path=path_text(path),
                labels=entry.carrier.label_values(),
                stranded=entry.stranded,
            )

    def _bootstrap(self, d: Datagram, m: Message) -> Entry | None:
        """Find or create the session of a validated request (RFC 7726 2.1)."""
        if not m.discriminator:
            theirs = [e for (source, _), e in self.bootstrapped.items() if source == d.source]
            excused = not theirs or any(e.remote_may_be_up for e in theirs)
            excused |= reply_path(m) is not None  # the ping of RFC 9612 3.3 is not a periodic one
            require(excused, "discriminator-tlv-missing", "RFC 5884 6.1", "no session is Up")
            return None
        key = d.source, m.discriminator
        entry = self.bootstrapped.get(key)
        # RFC 9612 3.1: no TLV, an empty one and the fallback all mean IP routing.
        path = reverse_path(m) or ()
        path = path if path in self.known else ()
        if entry is None:
            carrier = Datagram(self.address, d.source, 0, self.options.return_port, 255)
            entry = self.bootstrapped[key] = self.create(carrier, passive=False)
            entry.session.learn(m.discriminator)
            emit("created", **entry.session.describe())
            self.directions[entry.session.index] = Direction()
            self._direct(entry, path)
            entry.session.tick(time.monotonic())  # the first packet goes ahead of the reply
        else:
            self._direct(entry, path)
            if entry.session.state != State.UP:
                entry.session.learn(m.discriminator)
        self.last_wanted[entry.session.index] = time.monotonic()
        return entry

    def _set_largest(self, command: Command) -> None:
        self.largest = command.optional("size", 16)

    def _forget(self, command: Command) -> None:
        for entry in list(self.entries.values()):
            self.remove(entry, "forget")

    def _forget_path(self, command: Command) -> None:
        path = parse_path(command.text("path"))
        if self.known.pop(path, None) is None:
            raise ValueError("no such path")
        for entry in self._users(path):
            self._direct(entry, () if self.options.fall_back else path)

    def _learn_path(self, command: Command) -> None:
        if not (path := parse_path(command.text("path"))):
            raise ValueError("a known path needs a FEC")
        self.known[path] = parse_labels(command.text("labels"))
        for entry in self._users(path):
            self._direct(entry, path)

    def _users(self, path: Path) -> list[Entry]:
        return [e for e in self.entries.values() if self.directions[e.session.index].path == path]

    def _force_code(self, command: Command) -> None:
        if "code" not in command:
            self.forced = None
            return
        code = command.number("code", 8)
        self.forced = code, command.number("subcode", 8, int(code >= Code.EGRESS))
