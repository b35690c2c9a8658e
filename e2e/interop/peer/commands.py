"""Typed access to a JSON command, and the overrides that several commands share."""

from collections.abc import Iterable
from dataclasses import replace
from ipaddress import ip_address

from scapy.packet import Packet

from frames import IP_OPTIONS, Datagram, parse_labels

CARRIER_KEYS = {
    "source", "destination", "source_port", "destination_port", "ip_ttl",
    "labels", "ip_options", "truncate", "append",
}  # fmt: skip


class Command:
    """A JSON object. Every accessor raises ValueError on a wrong type or range."""

    def __init__(self, fields: object) -> None:
        if not isinstance(fields, dict):
            raise ValueError("expected a JSON object")
        self.fields: dict[str, object] = fields

    def __contains__(self, key: str) -> bool:
        return key in self.fields

    def allow(self, keys: Iterable[str]) -> None:
        if unknown := self.fields.keys() - set(keys):
            raise ValueError(f"unknown keys: {', '.join(sorted(unknown))}")

    def number(self, key: str, bits: int, default: int | None = None) -> int:
        value = self.fields.get(key, default)
        if not isinstance(value, int) or not 0 <= value < 2**bits:
            raise ValueError(f"{key} must be an unsigned integer of {bits} bits")
        return int(value)

    def optional(self, key: str, bits: int) -> int | None:
        return self.number(key, bits) if key in self else None

    def text(self, key: str, default: str | None = None, among: tuple[str, ...] = ()) -> str:
        value = self.fields.get(key, default)
        if not isinstance(value, str) or (among and value not in among):
            raise ValueError(f"{key} must be {' or '.join(among) or 'a string'}")
        return value

    def objects(self, key: str) -> list["Command"]:
        value = self.fields.get(key, [])
        if not isinstance(value, list):
            raise ValueError(f"{key} must be a list")
        return [Command(item) for item in value]


def override_fields(packet: Packet, command: Command) -> None:
    for field in packet.fields_desc:
        if field.name in command:
            bits = getattr(field, "size", 0) or int(field.sz * 8)
            packet.setfieldval(field.name, command.number(field.name, bits))


def override_carrier(d: Datagram, command: Command) -> Datagram:
    payload = d.payload + bytes.fromhex(command.text("append", ""))
    if len(payload) > 65000:
        raise ValueError("the payload does not fit a datagram")
    return replace(
        d,
        source=ip_address(command.text("source", str(d.source))),
        destination=ip_address(command.text("destination", str(d.destination))),
        source_port=command.number("source_port", 16, d.source_port),
        destination_port=command.number("destination_port", 16, d.destination_port),
        ip_ttl=command.number("ip_ttl", 8, d.ip_ttl),
        labels=parse_labels(command.text("labels")) if "labels" in command else d.labels,
        ip_options=command.text("ip_options", d.ip_options, IP_OPTIONS),
        payload=payload[: command.optional("truncate", 16)],
    )
