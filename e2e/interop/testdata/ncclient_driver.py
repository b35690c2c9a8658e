"""Lets a test call ncclient: a line of JSON in for each call, and one out.

The argument holds the keyword arguments of manager.connect, as JSON.
"""

import json
import sys

from lxml import etree
from ncclient import manager
from ncclient.operations import RPCError
from ncclient.transport.ssh import MSG_DELIM, SSHSession

enqueue = SSHSession.send


def send(session: SSHSession, message: str) -> None:
    """Sends the hello at once.

    ncclient queues it, and on a busy machine may turn to chunked framing before
    it has gone, against RFC 6242 §4.1.
    """
    if session.ident is None:  # Its thread has not started.
        session._channel.sendall(message.encode() + MSG_DELIM)
    else:
        enqueue(session, message)


SSHSession.send = send


def call(session: manager.Manager, method: str, args: dict) -> dict[str, str]:
    if method == "take_notification":
        return {"xml": session.take_notification(timeout=60).notification_xml}
    if method == "dispatch":
        args["rpc_command"] = etree.fromstring(args["rpc_command"])
    if "filter" in args:
        args["filter"] = ("subtree", args["filter"])
    try:
        reply = getattr(session, method)(**args)
    except RPCError as error:
        first = getattr(error, "errors", [error])[0]
        return {"tag": first.tag, "message": first.message}
    if method == "get_schema":
        return {"data": reply.data}
    data = getattr(reply, "data_ele", None)
    parts = [] if data is None else [etree.tostring(e).decode() for e in data]
    return {"xml": reply.xml, "data": "".join(parts)}


def main() -> None:
    session = manager.connect(allow_agent=False, look_for_keys=False, timeout=60, **json.loads(sys.argv[1]))
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps(call(session, request["method"], request["args"] or {})), flush=True)


main()
