"""A STAMP sender and reflector on plain UDP sockets, with scapy's own codec.

    stamp_codec.py send ADDRESS    sends three probes, and prints each answer as JSON
    stamp_codec.py reflect         answers probes, and prints each as JSON
"""

import json
import socket
import sys
import time
from typing import Any

from scapy.contrib.stamp import ErrorEstimate, STAMPTestTLV
from scapy.contrib.stamp import STAMPSessionReflectorTestUnauthenticated as Answer
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as Probe
from scapy.layers.inet import UDP

PORT = 862
UNRECOGNISED = 0x80
NTP_EPOCH = 2208988800


def now() -> float:
    return time.time() + NTP_EPOCH


def decode(layer: Any, payload: bytes) -> Any:
    """Scapy finds the TLVs by the length in the UDP header."""
    return layer(payload, _parent=UDP(len=8 + len(payload)))


def tlv(kind: int, value: bytes) -> Any:
    return STAMPTestTLV(flags=UNRECOGNISED, type=kind, len=len(value), value=value)


def show(packet: Any, **more: object) -> None:
    tlvs = [f"{int(t.flags):02x} {t.type} {t.len}" for t in packet.tlv_objects]
    fields = {"seq": packet.seq, "ssid": packet.ssid, "age": now() - float(packet.ts), "tlvs": tlvs}
    estimate = {"ptp": packet.err_estimate.Z, "multiplier": packet.err_estimate.multiplier}
    print(json.dumps(fields | estimate | more), flush=True)


def send(address: str) -> None:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    s = socket.socket(family, socket.SOCK_DGRAM)
    if family == socket.AF_INET:
        s.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 77)
    else:
        s.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 77)
    s.settimeout(60)
    s.connect((address, PORT))  # It would raise an error if the port were reported unreachable.
    same_link = bytes(tlv(1, bytes([0, 0, 0, 1])))
    tlvs = [tlv(9, socket.inet_pton(family, address)), tlv(10, same_link), tlv(99, b"abc"), tlv(1, bytes(100))]
    for seq in (10, 11, 15):
        sent = now()
        s.send(bytes(Probe(seq=seq, ts=sent, err_estimate=ErrorEstimate(), ssid=513, tlv_objects=tlvs)))
        answer = decode(Answer, s.recv(2000))
        in_order = sent - 1e-3 <= float(answer.ts_rx) <= float(answer.ts) <= now() + 1e-3
        copied = abs(float(answer.ts_sender) - sent) < 1e-3
        mbz = answer.mbz1 + answer.mbz2
        show(answer, probe=answer.seq_sender, ttl=answer.ttl_sender, times=in_order and copied, mbz=mbz)


def reflect() -> None:
    s = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
    s.bind(("::", PORT))
    while True:
        payload, sender = s.recvfrom(2000)
        received = now()
        probe = decode(Probe, payload)
        answer = bytes(Answer(seq=probe.seq, ts=now(), ssid=probe.ssid, ts_rx=received, seq_sender=probe.seq))
        s.sendto(answer[:28] + payload[4:14] + answer[38:] + payload[44:], sender)  # A float would round the timestamp.
        show(probe, mbz=probe.mbz)


if __name__ == "__main__":
    if sys.argv[1] == "send":
        send(sys.argv[2])
    else:
        reflect()
