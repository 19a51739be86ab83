"""What a file's first bytes say about its format."""

import re
from pathlib import Path

from beatlake.storage.channels.limits import UnreadableError

# What each of these formats starts with, and what to call it.
_REQUIRED = {
    "zip": (rb"PK", "a zip archive"),
    "parquet": (rb"PAR1", "a Parquet file"),
    "embrace_plus": (rb"Obj\x01", "an Avro file"),
    "numpy": (rb"\x93NUMPY|PK", "a NumPy file"),
    "matlab": (rb"(?s).{124}(\0[\1\2]MI|[\1\2]\0IM|\0[\1\2]IM|[\1\2]\0MI)|\x89HDF|.{0,3}\0", "a MATLAB file"),
}


def check_signature(path: Path, format_: str) -> None:
    """Refuse a file whose first bytes show that it is not of this format."""
    if format_ in _REQUIRED:
        pattern, title = _REQUIRED[format_]
        with path.open("rb") as file:
            if not re.match(pattern, file.read(512)):
                raise UnreadableError(f"is not {title}, though its name says so. Export or copy it again.")
