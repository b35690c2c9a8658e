#!/usr/bin/python3
"""A test peer for BFD over MPLS LSPs and pseudowires (RFC 5884, 5885, 9780). README.md has the interface."""

import logging
import sys

# Ahead of the other imports: no bytecode in the source tree, and none of
# scapy's warnings about the routes of a bare namespace.
sys.dont_write_bytecode = True
logging.getLogger("scapy.runtime").setLevel(logging.ERROR)

import re
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from ipaddress import ip_address

from directed import parse_known_path
from egress import Egress
from events import emit
from fec import parse_fec
from frames import ETHER_MPLS, ETHER_MPLS_MULTICAST, IP_OPTIONS, parse_labels
from head import Head
from ingress import Ingress
from link import Link
from loop import Driven, run
from multipoint import CARRIAGES
from old_ingress import OldIngress
from old_path import OldPath, parse_hop
from packets import BFD_MULTIHOP_PORT, BFD_PORT, MODE_UDP
from path_fec import parse_optional_path
from pseudowire import Pseudowire
from pw_l2tp import L2TP_PORT, parse_cookie
from pw_mpls import CC_ACH, CC_GAL, CC_TYPES
from receiver import ANSWERS, Receiver
from sbfd_initiator import SbfdInitiator
from sbfd_reflector import SbfdReflector
from tail import Tail
from vccv import CV_TYPES, RAW_CV_TYPES

ROLES: dict[str, Callable[[Link, Namespace], Driven]] = {
    "ingress": Ingress,
    "egress": Egress,
    "head": Head,
    "tail": Tail,
    "receiver": Receiver,
    "pseudowire": Pseudowire,
    "initiator": SbfdInitiator,
    "reflector": SbfdReflector,
    "old-ingress": OldIngress,
    "old-path": OldPath,
}
MAX_MS = 2**22 - 1  # fits 32 bits as microseconds


def between(low: int, high: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not low <= int(text) <= high:
            raise ValueError(text)
        return int(text)

    return number


def mac(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{2}(:[0-9a-fA-F]{2}){5}", text):
        raise ValueError(text)
    return text


def integer(text: str) -> int:
    return int(text, 0)


def settle_pseudowire(parser: ArgumentParser, options: Namespace) -> None:
    """Fill in the defaults that depend on other options, and refuse what the RFCs rule out."""
    options.inner_source = options.inner_source or options.address
    if options.destination and options.destination.version != options.inner_source.version:
        parser.error("--destination and the inner source are of different families")
    if options.psn != "mpls":
        if not (options.peer_address and options.in_session and options.out_session):
            parser.error("L2TPv3 needs --peer-address, --in-session and --out-session")
        if options.cc_type != CC_ACH or options.labels:
            parser.error("L2TPv3 has one control channel type and no labels")
        return
    if not (options.in_label and options.out_label):
        parser.error("MPLS needs --in-label and --out-label")
    options.control_word |= options.cc_type == CC_ACH  # RFC 5085 5.1.1
    if options.cc_type == CC_GAL:
        if options.control_word:  # RFC 7708 6
            parser.error("--cc-type 4 excludes --control-word")
    elif options.cv_type in RAW_CV_TYPES and not options.control_word:  # RFC 5885 3.3
        parser.error("this --cv-type needs --control-word or --cc-type 4")


def parse_arguments() -> Namespace:
    common = ArgumentParser(add_help=False)
    common.add_argument("--interface", required=True)
    common.add_argument("--peer-mac", required=True, type=mac)
    common.add_argument("--address", required=True, type=ip_address)
    common.add_argument("--labels", type=parse_labels, default=())
    common.add_argument("--tx-ms", type=between(1, MAX_MS), default=300)
    common.add_argument("--rx-ms", type=between(0, MAX_MS), default=300)
    common.add_argument("--multiplier", type=between(1, 255), default=3)
    common.add_argument("--discriminator", type=between(1, 2**32 - 1))
    common.add_argument("--ip-options", choices=IP_OPTIONS, default="none")
    common.add_argument("--ip-options-on", choices=("all", "bfd", "echo"), default="all")
    common.add_argument("--null-auth", action="store_true")
    common.add_argument("--sequence", type=between(0, 2**32 - 1))
    common.add_argument("--pdu-size", type=between(24, 65000), default=0)
    common.add_argument("--muted", action="store_true")
    common.add_argument("--trace", action="store_true")
    common.add_argument("--lifetime", type=between(1, 86400), default=120)

    parser = ArgumentParser(description=__doc__)
    roles = parser.add_subparsers(dest="role", required=True)

    ingress = roles.add_parser("ingress", parents=[common])
    ingress.add_argument("--fec", required=True, type=parse_fec)
    ingress.add_argument("--destination", type=ip_address)
    ingress.add_argument("--sessions", type=between(0, 1000), default=1)
    ingress.add_argument("--reply-mode", type=between(0, 255), default=MODE_UDP)
    ingress.add_argument("--bootstrap-ms", type=between(1, MAX_MS), default=1000)
    ingress.add_argument("--ping-ms", type=between(0, MAX_MS), default=5000)
    ingress.add_argument("--repeat-discriminator", action="store_true")
    ingress.add_argument("--reverse-path", type=parse_optional_path)
    ingress.add_argument("--no-verify", action="store_true")

    egress = roles.add_parser("egress", parents=[common])
    egress.add_argument("--fec", required=True, type=parse_fec)
    ports = BFD_MULTIHOP_PORT, BFD_PORT
    egress.add_argument("--return-port", type=int, choices=ports, default=BFD_MULTIHOP_PORT)
    egress.add_argument("--discriminator-in-reply", action="store_true")
    egress.add_argument("--remove-down-ms", type=between(0, MAX_MS), default=0)
    egress.add_argument("--known-path", type=parse_known_path, action="append", default=[])
    egress.add_argument("--fall-back", action="store_true")
    egress.add_argument("--no-reverse-path", action="store_true")
    egress.add_argument("--largest", type=between(0, 65535))
    egress.add_argument("--ignore-malformed", action="store_true")
    egress.add_argument("--reflect", action="store_true")
    egress.add_argument("--clock-offset-ms", type=between(-(2**40), 2**40), default=0)

    multipoint = ArgumentParser(add_help=False, parents=[common])
    multipoint.add_argument("--fec", type=parse_fec)
    multipoint.add_argument("--carriage", choices=CARRIAGES, default="udp")

    head = roles.add_parser("head", parents=[multipoint])
    head.add_argument("--destination", type=ip_address)
    head.add_argument("--entropy-label", type=between(0, 2**20 - 1))
    head.add_argument("--startup-ms", type=between(0, MAX_MS))
    head.add_argument("--notifications", action="store_true")
    head.add_argument("--no-answer", action="store_true")
    head.add_argument("--tail-address", type=ip_address)
    head.add_argument("--bootstrap", action="store_true")
    head.add_argument("--bootstrap-ms", type=between(0, MAX_MS), default=5000)
    head.add_argument("--ether-type", type=integer, choices=(ETHER_MPLS, ETHER_MPLS_MULTICAST), default=ETHER_MPLS)

    tail = roles.add_parser("tail", parents=[multipoint])
    tail.add_argument("--head-address", type=ip_address)
    tail.add_argument("--head-discriminator", type=between(1, 2**32 - 1))
    tail.add_argument("--active", action="store_true")
    tail.add_argument("--return-labels", type=parse_labels, default=())
    tail.add_argument("--no-gal", action="store_true")
    tail.add_argument("--delay-first", action="store_true")
    tail.add_argument("--answer-polls", action="store_true")

    receiver = roles.add_parser("receiver", parents=[common])
    receiver.add_argument("--fec", required=True, type=parse_fec)
    receiver.add_argument("--answers", choices=ANSWERS, default="both")
    receiver.set_defaults(carriage="udp", head_address=None, return_labels=(), no_gal=False, delay_first=True)

    initiator = roles.add_parser("initiator", parents=[common])
    initiator.add_argument("--remote-discriminator", required=True, type=between(1, 2**32 - 1))
    initiator.add_argument("--target", type=ip_address)
    initiator.add_argument("--sessions", type=between(0, 100), default=1)
    initiator.add_argument("--one-port", action="store_true")

    roles.add_parser("reflector", parents=[common])

    old_ingress = roles.add_parser("old-ingress", parents=[common])
    old_ingress.add_argument("--fec", required=True, type=parse_fec)
    old_ingress.set_defaults(destination=None, sessions=0, reply_mode=MODE_UDP, reverse_path=None)

    old_path = roles.add_parser("old-path", parents=[common])
    old_path.add_argument("--fec", required=True, type=parse_fec)
    old_path.add_argument("--hop", required=True, type=parse_hop, action="append")

    pseudowire = roles.add_parser("pseudowire", parents=[common])
    pseudowire.add_argument("--psn", choices=("mpls", "l2tp-ip", "l2tp-udp"), default="mpls")
    pseudowire.add_argument("--cv-type", type=integer, choices=CV_TYPES, default=0x10)
    pseudowire.add_argument("--inner-source", type=ip_address)
    pseudowire.add_argument("--destination", type=ip_address)
    pseudowire.add_argument("--shared", action="store_true")
    pseudowire.add_argument("--cc-type", type=int, choices=CC_TYPES, default=CC_ACH)
    pseudowire.add_argument("--control-word", action="store_true")
    pseudowire.add_argument("--in-tunnel-labels", type=parse_labels, default=())
    pseudowire.add_argument("--peer-address", type=ip_address)
    for way in ("in", "out"):
        pseudowire.add_argument(f"--{way}-label", type=between(16, 2**20 - 1))
        pseudowire.add_argument(f"--{way}-session", type=between(1, 2**32 - 1))
        pseudowire.add_argument(f"--{way}-cookie", type=parse_cookie, default=b"")
    for end in ("local", "peer"):
        pseudowire.add_argument(f"--{end}-port", type=between(1, 65535), default=L2TP_PORT)

    options = parser.parse_args()
    if options.role == "pseudowire":
        settle_pseudowire(parser, options)
    far_end = "peer-address" if options.role == "pseudowire" else "destination"
    for name in (far_end, "tail-address", "head-address", "target"):
        address = getattr(options, name.replace("-", "_"), None)
        if address and address.version != options.address.version:
            parser.error(f"--{name} and --address are of different families")
    if any(hop.router_id.version != options.address.version for hop in getattr(options, "hop", ())):
        parser.error("--hop and --address are of different families")
    if options.sequence is not None and not options.null_auth:
        parser.error("--sequence needs --null-auth")
    if options.role == "head" and options.bootstrap and not options.fec:
        parser.error("--bootstrap needs --fec")
    if options.role == "tail":
        if bool(options.head_address) != bool(options.head_discriminator):
            parser.error("--head-address and --head-discriminator go together")
        if not options.fec and not options.head_address:
            parser.error("a tail needs --fec or --head-address")
        if options.answer_polls and not options.active:
            parser.error("--answer-polls needs --active")
        if options.no_gal and not options.return_labels:
            parser.error("--no-gal needs --return-labels")
    return options


def main() -> None:
    options = parse_arguments()
    try:
        link = Link(options.interface, options.peer_mac, options.address.version)
        role = ROLES[options.role](link, options)
    except OSError as error:
        sys.exit(f"{options.interface}: {error}")
    emit("ready", role=options.role, mac=link.mac)
    emit("exit", reason=run(link, role, options.lifetime))


if __name__ == "__main__":
    main()
