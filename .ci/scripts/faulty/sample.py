"""The linter and the type checker must each refuse this."""

import os


def count() -> int:
    return "text"
