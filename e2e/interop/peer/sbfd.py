"""What the S-BFD initiator and reflector share (RFC 7880, RFC 7881)."""

from ipaddress import ip_network

from commands import Command
from events import emit
from frames import Address, Datagram
from packets import Bfd, field_values, state_name
from role import Handler

SBFD_PORT = 7784
LABELLED_DESTINATIONS = ip_network("127.0.0.0/8"), ip_network("::ffff:127.0.0.0/104")  # RFC 7881 5.1


def is_labelled_destination(address: Address) -> bool:
    return any(address in network for network in LABELLED_DESTINATIONS)


def is_routable(address: Address) -> bool:
    special = address.is_loopback or address.is_unspecified or address.is_multicast or address.is_link_local
    return not special and not is_labelled_destination(address)


def report(event: str, d: Datagram, p: Bfd, **more: object) -> None:
    fields: dict[str, object] = {**d.describe(), **field_values(p), "state": state_name(p.state)}
    emit(event, **fields, **more)


def dispatch(handlers: dict[str, Handler], command: Command) -> None:
    handler, keys = handlers[command.text("cmd", among=tuple(handlers))]
    command.allow(keys | {"cmd", "id"})
    handler(command)
