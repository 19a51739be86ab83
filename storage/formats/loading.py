"""Ways to get at a file's bytes that several readers share."""

import codecs
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import DTypeLike

from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.signals import Floats
from beatlake.storage.channels.limits import UnreadableError
from beatlake.storage.channels.streams import Read, ranges
from beatlake.storage.encodings import wide_encoding

MAX_PARSED_BYTES = 256 << 20  # for text that is parsed whole, and then takes several times its size
CHUNK_SAMPLES = 1 << 21  # of all channels together


def whole_file(path: Path, limit: int = MAX_PARSED_BYTES) -> bytes:
    """Load a file, unless it has more than `limit` bytes."""
    check_size(path, limit)
    return path.read_bytes()


def ascii_file(path: Path) -> bytes:
    """Load a whole file of text as `whole_file` does, in an encoding that extends ASCII and without its mark."""
    content = whole_file(path)
    if encoding := wide_encoding(content):
        return content.decode(encoding, "replace").encode().removeprefix(codecs.BOM_UTF8)
    return content.removeprefix(codecs.BOM_UTF8)


def check_size(path: Path, limit: int) -> None:
    """Refuse a file that must be loaded whole, if it has more than `limit` bytes."""
    if path.stat().st_size > limit:
        raise UnreadableError(f"is over the limit of {limit >> 20} MiB for its format. Split it.")


def interleaved(path: Path, dtype: DTypeLike, width: int, offset: int = 0) -> Read:
    """Read a binary file that holds, from byte `offset`, one sample of each of `width` channels after another."""
    frame_bytes = width * np.dtype(dtype).itemsize

    def read(columns: Sequence[int], start: int, stop: int) -> Floats:
        out = np.empty((len(columns), stop - start))
        for low, high in ranges(stop - start, max(CHUNK_SAMPLES // width, 1)):
            frames = np.fromfile(path, dtype, width * (high - low), offset=offset + frame_bytes * (start + low))
            if len(frames) < width * (high - low):
                raise EOFError
            out[:, low:high] = frames.reshape(-1, width)[:, list(columns)].T
        return out

    return read


def import_extra(module: str, extra: str, path: str) -> ModuleType:
    """Import a library that is installed only on request. Without it the record fails, and is tried again."""
    try:
        return import_module(module)
    except ModuleNotFoundError:
        raise BeatlakeError(
            f'{path}: reading it needs {module}. Install it with: pip install "beatlake[{extra}]"'
        ) from None
