"""The JSON lines on standard output."""

import json
import time


def emit(event: str, **fields: object) -> None:
    print(json.dumps({"event": event, "time": time.time(), **fields}), flush=True)


def require(holds: object, rule: str, section: str, detail: str) -> bool:
    """Report a violation unless the condition holds, and say whether it did."""
    if not holds:
        emit("violation", rule=rule, section=section, detail=detail)
    return bool(holds)
