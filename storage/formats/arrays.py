"""MATLAB and NumPy files: named arrays, of which scalars may be rates and the rest channels."""

import posixpath
import re
import struct
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from beatlake.analysis.signals import Floats
from beatlake.storage.channels.limits import (
    MAX_LOADED_BYTES,
    UnreadableError,
    check_channels,
    check_unpacked,
    inflated_size,
)
from beatlake.storage.channels.names import role_of, words
from beatlake.storage.channels.streams import Contents, Reading, Stream, from_rows

_RATE_NAME = r"\b(fs|sfreq|srate|sr|sampl(e|ing) ?(rate|freq\w*))\b"
_COMPRESSED = 15  # the type of a MATLAB element
_DEEPEST = 8


def read_numpy(reading: Reading, path: str) -> Contents:
    """Read a `.npy` file in place, or load the arrays of a `.npz`. Pickled objects are never loaded."""
    location = reading.folder / path
    if path.lower().endswith(".npz"):
        from beatlake.storage.formats.archives import open_zip

        with open_zip(location, MAX_LOADED_BYTES) as archive:
            arrays = {}
            for member in archive.infolist():
                with archive.open(member) as file:
                    if _check_npy(file, member.file_size):
                        file.seek(0)
                        arrays[posixpath.splitext(member.filename)[0]] = np.lib.format.read_array(file)
        return _contents(arrays, reading)
    with location.open("rb") as file:
        if not _check_npy(file, location.stat().st_size):
            raise UnreadableError("holds pickled objects, which are never loaded. Save a plain array of numbers.")
    array = np.load(location, mmap_mode="r", allow_pickle=False)
    if array.dtype.names or array.dtype.kind not in "iuf":
        return _contents({"": array}, reading)
    rows = _rows("the array", array)
    return Contents([Stream(("",) * len(rows), rows.shape[1], partial(_read_mapped, location), is_table=True)])


def read_matlab(reading: Reading, path: str) -> Contents:
    """Read a `.mat` file of version 7.3 in place, or load an older one whole."""
    import h5py

    location = reading.folder / path
    if h5py.is_hdf5(location):
        return _contents(dict(_hdf5_arrays(reading.cleanup.enter_context(h5py.File(location, "r")), "", 0)), reading)
    from scipy.io import loadmat

    _check_matlab(location)
    variables = {name: value for name, value in loadmat(location, simplify_cells=True).items() if name[:2] != "__"}
    return _contents(dict(_fields(variables, "")), reading)


def _check_npy(file: Any, size: int) -> bool:
    """Tell whether an array holds plain values, and refuse one that is cut short."""
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    if not dtype.hasobject and file.tell() + np.prod(shape, dtype=float) * dtype.itemsize > size:
        raise EOFError
    return not dtype.hasobject


def _read_mapped(path: Path, columns: Sequence[int], start: int, stop: int) -> Floats:
    """Map the file anew each time, so that the pages already read do not stay in the worker's memory."""
    return from_rows(_rows("", np.load(path, mmap_mode="r", allow_pickle=False)))(columns, start, stop)


def _check_matlab(path: Path) -> None:
    """Refuse a `.mat` file that is cut short or would unpack to too much, before SciPy loads it."""
    size = unpacked = path.stat().st_size
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            if (end := file.tell() + length) > size:
                raise EOFError
            unpacked += inflated_size(file, length) if kind == _COMPRESSED else 0
            check_unpacked(unpacked, size, MAX_LOADED_BYTES)
            file.seek(end)
    check_unpacked(unpacked, size, MAX_LOADED_BYTES)


def _fields(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the arrays and numbers in nested structs, under names such as `data.ecg`."""
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | int | float):
            yield prefix + name, np.asarray(value)


def _hdf5_arrays(group: Any, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Yield the numeric datasets of an HDF5 group by their dotted names, without reading them."""
    import h5py

    for name in group:
        link = group.get(name, getlink=True)
        item = group[name] if isinstance(link, h5py.HardLink) else None
        is_array = isinstance(item, h5py.Dataset)
        if isinstance(link, h5py.ExternalLink) or (
            item is not None and is_array and (item.external or item.is_virtual)
        ):
            raise UnreadableError("points to data in another file. Save it with its data inside.")
        if item is None or name.startswith("#") or item.attrs.get("MATLAB_class") in (b"char", b"logical"):
            continue
        if is_array:
            check_unpacked(item.nbytes, item.id.get_storage_size() * 5)  # a column of doubles packs well
            yield prefix + name, item
        elif depth < _DEEPEST:
            yield from _hdf5_arrays(item, f"{prefix}{name}.", depth + 1)


def _contents(arrays: dict[str, Any], reading: Reading) -> Contents:
    """Group named arrays into streams by their length and their rate. A scalar named like a rate gives the rate."""
    for name, array in list(arrays.items()):
        arrays |= {f"{name}.{field}".lstrip("."): array[field] for field in array.dtype.names or ()}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "iuf"}
    rates = {
        name: float(np.ravel(array)[0])
        for name, array in arrays.items()
        if array.size == 1 and re.search(_RATE_NAME, words(name))
    }
    series = {name: array for name, array in arrays.items() if array.size > 1}
    if (wanted := reading.options.variable) is not None:
        found = ", ".join(series) or "none"
        series = {name: array for name, array in series.items() if f"{name}.".startswith(f"{wanted}.")}
        if not series:
            raise UnreadableError(f"has no array {wanted!r}; its arrays are {found}. Mend variable in cohort.toml.")
        series |= {name: array for name, array in arrays.items() if array.size > 1 and role_of(name) == "time"}
    else:
        series = {name: array for name, array in series.items() if sum(size > 1 for size in array.shape) <= 2}
    if not series:
        raise UnreadableError("holds no array of numbers outside cells, objects and struct arrays. Save one.")
    groups: dict[tuple[int, float | None], list[tuple[str, Any]]] = {}
    for name, array in series.items():
        rows = _rows(name, array)
        # Rows are named after their variable only where that tells their role.
        labels = [name] if len(rows) == 1 else [f"{name} {n + 1}" for n in range(len(rows))]
        labels = [""] * len(rows) if len(rows) > 1 and role_of(name) == "unknown" else labels
        groups.setdefault((max(array.shape), _rate_of(name, rates)), []).extend(zip(labels, rows, strict=True))
    return Contents(
        [
            Stream(tuple(name for name, _ in group), length, from_rows([row for _, row in group]), fs_hz, is_table=True)
            for (length, fs_hz), group in groups.items()
        ]
    )


def _rate_of(name: str, rates: dict[str, float]) -> float | None:
    """Take the file's only rate, else the one whose name has most in common with the array's."""
    shared = {rate: len(set(words(rate).split()) & set(words(name).split())) for rate in rates}
    fitting = [rate for rate in rates if shared[rate] or role_of(re.sub("(?i)rate", "", rate)) == "unknown"]
    best = {rates[rate] for rate in fitting if shared[rate] == max(shared[other] for other in fitting)}
    return best.pop() if len(best) == 1 else None


class _DatasetRow:
    """One channel of an HDF5 matrix, read only where it is sliced."""

    def __init__(self, dataset: Any, channel: int) -> None:
        self._dataset, self._channel = dataset, channel

    def __getitem__(self, samples: slice) -> Any:
        shape = self._dataset.shape
        return self._dataset[(self._channel, samples) if shape[0] < shape[1] else (samples, self._channel)]


def _rows(name: str, array: Any) -> Any:
    """Give an array's channels. Time runs along its longer side."""
    if sum(size > 1 for size in array.shape) > 2 or array.size < 2:
        raise UnreadableError(f"{name} has the shape {array.shape}. Save samples by channels, one recording a file.")
    check_channels(array.size // max(array.shape))
    if not isinstance(array, np.ndarray) and array.ndim == 2:
        return [_DatasetRow(array, channel) for channel in range(min(array.shape))]
    matrix = np.atleast_2d(np.squeeze(array))
    return matrix if matrix.shape[0] < matrix.shape[1] else matrix.T
