"""The egress's return LSPs: which it knows, what goes along them, and what the ingress owes."""

import math
from dataclasses import dataclass, replace

from directed import BOTH_FLAGS, REPLY_PATH, PathCode, ReplyPath, check_reply_path, reply_path
from events import require
from frames import Datagram, Label
from packets import FIRST_OPTIONAL_TYPE, MODE_SPECIFIED_PATH, Message
from path_fec import MULTICAST_FECS, PATH_SIZES, RFC_7110_FECS, Path

KnownPaths = dict[Path, tuple[Label, ...]]

UNVERIFIED_PINGS = 3  # in a row; a single one may be an operator's
FAILURE_BEFORE, FAILURE_AFTER = 1.0, 5.0  # seconds around the ingress's Down for its Reply Path


def direct_reply(d: Datagram, m: Message, reply: Datagram, known: KnownPaths) -> Datagram:
    """The reply with its Reply Path TLV, on the LSP that the request asks for (RFC 7110 5.2, 5.3)."""
    if m.tlvs.first(REPLY_PATH) is None:
        return reply
    code, path = _choose(m, known)
    reply = replace(reply, payload=reply.payload + bytes(ReplyPath(code, 0, path)))
    if not path:
        return reply
    labels = *(Label(outer.value, 255) for outer in known[path][:1]), *known[path][1:]
    return replace(reply, destination=d.destination, ip_ttl=1, labels=labels)


def _choose(m: Message, known: KnownPaths) -> tuple[PathCode, Path]:
    asked = reply_path(m)
    if not check_reply_path(m) or asked is None:
        return PathCode.MALFORMED, ()
    path = next(iter(known), ()) if asked.flags & BOTH_FLAGS else asked.path
    if path in known and m.header.reply_mode == MODE_SPECIFIED_PATH:
        return PathCode.AS_SPECIFIED, path
    kinds = {*PATH_SIZES, *MULTICAST_FECS, *(fec.kind for item in known for fec in item)}
    strange = any(fec.kind < FIRST_OPTIONAL_TYPE and fec.kind not in kinds for fec in path)
    return PathCode.NOT_UNDERSTOOD if strange else PathCode.ROUTED, ()


@dataclass
class Direction:
    """One session's reverse path, and the pings that RFC 9612 has the ingress send for it."""

    path: Path = ()  # empty: routed
    unverified: int = 0
    last_verified: float = -math.inf
    deadline: float = math.inf

    def pinged(self, asked: ReplyPath | None, periodic: bool, now: float) -> None:
        """RFC 9612 5."""
        if asked is not None:
            self.last_verified, self.deadline = now, math.inf
        if all(asked and fec in asked.path for fec in self.path if fec.kind in RFC_7110_FECS):
            self.unverified = 0
        elif periodic:
            self.unverified += 1
            few = self.unverified % UNVERIFIED_PINGS
            require(few, "reverse-path-not-verified", "RFC 9612 5", f"{self.unverified} pings in a row")

    def failed(self, now: float) -> None:
        """RFC 9612 3.3. The ping may have overtaken the packet that tells of the failure."""
        if self.path and now > self.last_verified + FAILURE_BEFORE:
            self.deadline = min(self.deadline, now + FAILURE_AFTER)

    def tick(self, now: float) -> float:
        if not require(now < self.deadline, "failure-not-verified", "RFC 9612 3.3", "no Reply Path TLV"):
            self.deadline = math.inf
        return self.deadline
