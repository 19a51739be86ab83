"""A record in the making."""

from collections.abc import Callable
from dataclasses import dataclass

Peek = Callable[[str], bytes]
"""Gives a file's first bytes. In a bucket, each call is a request."""


@dataclass(slots=True)
class Draft:
    """A record's path without extension, its format, and its files with the main one first."""

    stem: str
    format: str
    paths: list[str]
