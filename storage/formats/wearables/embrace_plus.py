"""Empatica EmbracePlus raw data, in Avro."""

import zlib
from datetime import UTC, datetime, timedelta, timezone
from typing import IO, Any

import fastavro
import numpy as np

from beatlake.storage.channels.limits import MAX_LOADED_BYTES, UnreadableError, check_unpacked, inflated_size
from beatlake.storage.channels.streams import Contents, Reading, Stream, from_rows, placed

_SENSORS = {"bvp": {"values": "BVP"}, "accelerometer": {"x": "ACC_X", "y": "ACC_Y", "z": "ACC_Z"}}
_BYTES_PER_BYTE = 16  # a sample of two bytes becomes a Python number in a list
_SYNC_BYTES = 16


def read_avro(reading: Reading, path: str) -> Contents:
    """Load the pulse and the accelerometer, and place each of their parts by its own time stamp."""
    size = (reading.folder / path).stat().st_size
    with (reading.folder / path).open("rb") as file:
        header = fastavro.reader(file)
        schema: Any = header.writer_schema
        if "rawData" not in [field["name"] for field in schema["fields"]] or header.codec not in ("null", "deflate"):
            raise UnreadableError("is not an EmbracePlus raw data file. Export it as CSV or Parquet.")
        unpacked = _inflated_size(file) if header.codec == "deflate" else size
        check_unpacked(unpacked * _BYTES_PER_BYTE, size * _BYTES_PER_BYTE, MAX_LOADED_BYTES)
        file.seek(0)
        entries: list[Any] = list(fastavro.reader(file))
    sensors = {
        sensor: sorted(
            (part for entry in entries if (part := entry["rawData"].get(sensor)) and part[next(iter(axes))]),
            key=lambda part: part["timestampStart"],
        )
        for sensor, axes in _SENSORS.items()
    }
    if not sensors["bvp"]:
        raise UnreadableError("holds no BVP samples. List it under exclude in cohort.toml.")
    start_us = sensors["bvp"][0]["timestampStart"]
    streams = [_stream(parts, _SENSORS[sensor], start_us) for sensor, parts in sensors.items() if parts]
    zone = timezone(timedelta(seconds=entries[0].get("timezone") or 0))
    started_at = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=start_us)
    return Contents(streams, started_at=started_at.astimezone(zone))


def _stream(parts: list[Any], axes: dict[str, str], start_us: int) -> Stream:
    fs_hz, first_us = parts[0]["samplingFrequency"], parts[0]["timestampStart"]
    pieces = []
    for part in parts:
        rows = np.array([part[axis] for axis in axes], np.float32)
        pieces.append((round((part["timestampStart"] - first_us) * fs_hz / 1e6), rows.shape[1], from_rows(rows)))
    length = pieces[-1][0] + pieces[-1][1]
    return Stream(tuple(axes.values()), length, placed(pieces), fs_hz, offset_s=(first_us - start_us) / 1e6)


def _inflated_size(file: IO[bytes]) -> int:
    """Measure the blocks that follow the header. Each has a count of entries, a size, its bytes and a marker."""
    size = 0
    while file.read(1):
        file.seek(-1, 1)
        _, packed = (fastavro.schemaless_reader(file, "long", None) for _ in range(2))
        size += inflated_size(file, int(str(packed)), -zlib.MAX_WBITS)
        file.seek(_SYNC_BYTES, 1)
    return size
