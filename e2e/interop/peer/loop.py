"""The single thread: frames, commands and timers."""

import json
import os
import select
import struct
import time
from typing import Protocol

from commands import Command
from events import emit
from frames import Datagram
from link import Link

STDIN = 0


class Driven(Protocol):
    """All that the loop asks of a role."""

    def receive(self, d: Datagram) -> None: ...

    def execute(self, command: Command) -> None: ...

    def tick(self, now: float) -> float: ...


def run(link: Link, role: Driven, lifetime: float) -> str:
    """Run until the end and return its reason."""
    end = time.monotonic() + lifetime
    pending = b""
    while (now := time.monotonic()) < end:
        # Frames come first, so that a stall of this process is not taken for silence.
        for datagram in link.receive():
            role.receive(datagram)
        wait = min(role.tick(now), end) - time.monotonic()
        readable, _, _ = select.select([STDIN, link.socket.fileno()], [], [], max(wait, 0))
        if STDIN in readable:
            chunk = os.read(STDIN, 65536)
            *lines, pending = (pending + (chunk or b"\n")).split(b"\n")
            for line in filter(bytes.strip, lines):
                _execute(role, line)
            if not chunk:
                return "stdin"
    return "lifetime"


def _execute(role: Driven, line: bytes) -> None:
    tag: object = None
    try:
        command = Command(json.loads(line))
        tag = command.fields.get("id")
        role.execute(command)
    except (ValueError, struct.error) as error:
        emit("error", id=tag, detail=str(error))
    else:
        emit("done", id=tag, cmd=command.text("cmd"))
