"""Readers: from a listing to records, and from a record's files to a recording."""

from beatlake.storage.channels.options import ReadOptions
from beatlake.storage.formats.grouping import group_files
from beatlake.storage.formats.opening import open_recording

__all__ = ["VERSION", "ReadOptions", "group_files", "open_recording"]

VERSION = 2
"""Raised when the same files would be read differently, so that stored records are processed again."""
