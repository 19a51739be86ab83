"""The most that a record may hold, and how a file is refused."""

import traceback
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from gzip import BadGzipFile
from pathlib import Path
from typing import IO
from zipfile import BadZipFile

from beatlake.analysis.errors import BeatlakeError, RecordError

MAX_CHANNELS = 1024
MAX_FS_HZ = 100_000
MAX_DAYS = 60
MAX_LINE_BYTES = 4 << 20
MAX_UNPACKED_BYTES = 64 << 30
MAX_LOADED_BYTES = 1 << 30  # for formats that can only be loaded whole
MAX_PACKING_RATIO = 200  # recordings pack by 2 to 20
MIN_FS_HZ = 8
_SMALL_BYTES = 32 << 20  # up to here any ratio passes, as a flat signal's must


class UnreadableError(Exception):
    """Why a file cannot be read, and the remedy. `about` puts the file's name in front.

    The message must never quote a line or a header, since those may name a person.
    """


@contextmanager
def about(path: str) -> Iterator[None]:
    """Turn whatever goes wrong inside the block into an error of one line about the file at `path`.

    A fault of the file gives a `RecordError`. Anything else gives a `BeatlakeError`, and the next run tries again.
    """
    try:
        yield
    except UnreadableError as error:
        raise RecordError(" ".join(f"{path}: {error}".splitlines())) from None
    except BeatlakeError:
        raise
    except MemoryError:
        raise RecordError(f"{path}: does not fit in memory. Split it, or save it as EDF or WFDB.") from None
    except EOFError:
        raise RecordError(f"{path}: truncated: it ends in the middle of its data. Copy it again.") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise RecordError(
                f"{path}: cannot be read ({error.strerror}). Check it, its rights and the disk."
            ) from None
        if isinstance(error, zlib.error | BadZipFile | BadGzipFile):
            raise RecordError(f"{path}: damaged: its packed data do not unpack. Export or copy it again.") from None
        # A library's own message may quote the header, and with it a name, so only its type and place are told.
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__} in {Path(place.filename).name}:{place.lineno}"
        raise BeatlakeError(
            f"{path}: beatlake failed to read it ({cause}). If the file opens in its own program, please report this."
        ) from None


def check_channels(count: int) -> None:
    """Refuse a file with more channels than the limit."""
    if count > MAX_CHANNELS:
        raise UnreadableError(f"has {count} channels, over the limit of {MAX_CHANNELS}. Export fewer.")


def check_rate(fs_hz: float) -> None:
    """Refuse a sampling rate that is not positive or is over the limit."""
    if not 0 < fs_hz <= MAX_FS_HZ:
        raise UnreadableError(
            f"a sampling rate of {fs_hz:g} Hz is outside the limit of {MAX_FS_HZ} Hz. Check the header or time_unit."
        )


def check_duration(duration_s: float) -> None:
    """Refuse a recording that is longer than the limit, as one with a faulty time stamp would be."""
    if not duration_s <= MAX_DAYS * 86400:
        raise UnreadableError(
            f"spans {duration_s / 86400:.0f} days, over the limit of {MAX_DAYS}. Check its times, or split it."
        )


def check_unpacked(size: int, packed: int, limit: int = MAX_UNPACKED_BYTES) -> None:
    """Refuse `packed` bytes that unpack to `size` bytes, if that passes `limit` or is far more than usual."""
    if size > limit:
        raise UnreadableError(f"unpacks to more than the limit of {limit >> 30} GiB for its format. Split it.")
    if size > max(_SMALL_BYTES, MAX_PACKING_RATIO * packed):
        raise UnreadableError(
            f"unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. If it is a recording, "
            "save it without compression."
        )


def inflated_size(file: IO[bytes], packed: int, window_bits: int = zlib.MAX_WBITS) -> int:
    """Give the size to which the next `packed` bytes of a file unpack, without keeping them.

    Some libraries unpack a block at once whatever its size, so it is checked against the limits first. `window_bits` is
    zlib's, and is negative for a stream without a header.
    """
    inflater, size, left = zlib.decompressobj(window_bits), 0, packed
    while left > 0:
        if not (chunk := file.read(min(left, 1 << 14))):
            raise EOFError
        size, left = size + len(inflater.decompress(chunk)), left - len(chunk)
        check_unpacked(size, packed, MAX_LOADED_BYTES)
    return size
