"""A pseudowire over MPLS, with the control channel types of RFC 5085 5.1 and RFC 7708 3."""

import struct
from argparse import Namespace

from events import emit, require
from frames import ETHER_MPLS, Label, encode_labels, split_labels
from multipoint import GAL
from packets import Ach
from vccv import Incoming, Outgoing, Wire, read_message

ROUTER_ALERT = 1
CC_ACH, CC_ROUTER_ALERT, CC_TTL, CC_GAL = CC_TYPES = 1, 2, 3, 4


class MplsNetwork:
    keys = {"labels", "cc_type", "control_word", "pw_label", "pw_ttl"}

    def __init__(self, options: Namespace) -> None:
        self.options = options
        self.wire = Wire(options.cv_type, options.cc_type, options.control_word, options.out_label)

    def encode(self, d: Outgoing) -> tuple[int, bytes]:
        w = d.wire
        cc_type = None if w.customer else w.cc_type
        ttl = (1 if cc_type == CC_TTL else 255) if w.pw_ttl is None else w.pw_ttl
        above = [Label(ROUTER_ALERT)] if cc_type == CC_ROUTER_ALERT else []
        below = [Label(GAL, 1)] if cc_type == CC_GAL else []
        if w.customer:
            data = d.customer_payload()
            if w.control_word:  # RFC 4385 3 and 4.1
                size = 4 + len(data)
                data = struct.pack("!HH", size if size < 64 else 0, w.sequence or 0) + data
        else:
            data = (d.header() if w.control_word or cc_type in (CC_ACH, CC_GAL) else b"") + d.body()
        return ETHER_MPLS, encode_labels((*d.labels, *above, Label(w.pw_label, ttl), *below)) + data

    def decode(self, frame: bytes, ready: bool, arrived: float) -> Incoming | None:
        o = self.options
        if int.from_bytes(frame[12:14], "big") != ETHER_MPLS or (parts := split_labels(frame[14:])) is None:
            return None
        labels, data = parts
        values = [label.value for label in labels]
        outer: dict[str, object] = {"labels": values, "label_ttls": [label.ttl for label in labels]}
        if o.in_label not in values:
            require(o.shared, "pw-label", "RFC 5885 3.1", str(values))
            return None
        position = len(values) - 1 - values[::-1].index(o.in_label)
        tunnel, pw, below = labels[:position], labels[position], values[position + 1 :]
        if alert := bool(tunnel) and tunnel[-1].value == ROUTER_ALERT:
            tunnel = tunnel[:-1]
        if not require(below in ([], [GAL]), "pw-stack", "RFC 7708 3", str(values)):
            return None
        if [label.value for label in tunnel] != [label.value for label in o.in_tunnel_labels]:
            require(False, "tunnel-labels", "RFC 5085 5", str(values))
            return None
        given = all(want.ttl in (None, got.ttl) for got, want in zip(tunnel, o.in_tunnel_labels))
        alive = all(label.ttl for label in labels[: position + 1])
        require(given and alive, "label-ttl", "RFC 3032 2.4", str(outer["label_ttls"]))
        require(not below or labels[-1].ttl, "gal-ttl", "RFC 5586 4.2.1.1", "0")

        nibble = data[0] >> 4
        if o.control_word and not require(nibble < 2, "control-word", "RFC 4385 2", data.hex()):
            return None
        marks = self._marks(alert, bool(below), pw.ttl == 1, nibble)
        if not marks:
            emit("customer", **outer, payload=data.hex())
            return None
        if not require(marks == [o.cc_type], "cc-type", "RFC 5085 7", f"types {marks}, labels {values}"):
            return None
        ach = None
        if o.control_word or below:
            section = "RFC 7708 3" if below else f"RFC 5085 5.1.{o.cc_type}"
            if not require(nibble == 1 and len(data) >= 4, "ach-missing", section, data.hex()):
                return None
            ach, data = Ach(data[:4]), data[4:]
        outer["cc_type"] = o.cc_type
        return read_message(ach, data, o.cv_type, o.inner_source.version, ready, arrived, outer)

    def _marks(self, alert: bool, gal: bool, expires: bool, nibble: int) -> list[int]:
        """The control channel types that a packet shows. No other type forbids a PW TTL of 1."""
        if alert or gal:
            return [CC_ROUTER_ALERT] * alert + [CC_GAL] * gal
        if expires and self.options.cc_type == CC_TTL:
            return [CC_TTL]
        if self.options.control_word:
            return [CC_ACH] * (nibble == 1)
        return [CC_TTL] * expires
