"""Open MATLAB and HDF5 files within the limits, whatever program's variables they hold."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from beatlake.storage.channels.limits import MAX_LOADED_BYTES, UnreadableError, check_unpacked, inflated_size
from beatlake.storage.channels.streams import Reading

_COMPRESSED = 15  # the type of a MATLAB element
_DEEPEST = 8


def load_matlab(path: Path) -> dict[str, Any]:
    """Load the variables of a `.mat` file before version 7.3, with structs as dictionaries."""
    from scipy.io import loadmat

    _check_matlab(path)
    return {name: value for name, value in loadmat(path, simplify_cells=True).items() if name[:2] != "__"}


def open_hdf5(reading: Reading, path: str) -> Any:
    """Open an HDF5 file for as long as the record is open."""
    import h5py

    try:
        return reading.cleanup.enter_context(h5py.File(reading.folder / path, "r", locking=False))
    except OSError as error:
        if "truncated file" in str(error):
            raise EOFError from None
        raise


def member(group: Any, name: str) -> Any:
    """Give a group's dataset or group of this name, or None. One whose data lie in another file is refused."""
    import h5py

    link = group.get(name, getlink=True)
    item: Any = group[name] if isinstance(link, h5py.HardLink) else None
    is_array = isinstance(item, h5py.Dataset)
    if isinstance(link, h5py.ExternalLink) or (is_array and (item.external or item.is_virtual)):
        raise UnreadableError("points to data in another file. Save it with its data inside.")
    if is_array and item.size:
        check_unpacked(item.nbytes, item.id.get_storage_size() * 5)  # a column of doubles packs well
    return item


def hdf5_arrays(group: Any, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield the datasets of an HDF5 group by their dotted names, without reading them."""
    for name in group:
        item = member(group, name)
        if item is None or name.startswith("#") or item.attrs.get("MATLAB_class") in (b"char", b"logical"):
            continue
        if hasattr(item, "dtype"):
            yield prefix + name, item
        elif hasattr(item, "keys") and depth < _DEEPEST:
            yield from hdf5_arrays(item, f"{prefix}{name}.", depth + 1)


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
