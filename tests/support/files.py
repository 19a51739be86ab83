"""Write simulated records as files, and read folders back."""

from dataclasses import replace

import numpy as np
import pytest

from beatlake.analysis.errors import RecordError
from beatlake.analysis.signals import Signal, Track
from beatlake.analysis.simulate import simulate_rhythm, simulate_signal
from beatlake.storage.discovery.listing import list_files
from beatlake.storage.formats import ReadOptions, group_files, open_recording


def waveform(kind, fs_hz, duration_s=30, seed=0):
    return simulate_signal(kind, simulate_rhythm(duration_s, seed=seed), fs_hz, seed=seed).samples[0].round(4)


def intervals_ms(duration_s=120, seed=0):
    return simulate_rhythm(duration_s, seed=seed).ibi_ms.round()


def write_table(path, columns, header=True, separator=",", above=""):
    rows = [list(columns)] * header + list(zip(*columns.values(), strict=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(above + "".join(separator.join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def write_wfdb(base, fs_hz, channels, format_="16", **fields):
    import wfdb

    base.parent.mkdir(parents=True, exist_ok=True)
    count, samples = len(channels), np.column_stack(list(channels.values()))
    wfdb.wrsamp(
        base.name,
        fs_hz,
        ["mV"] * count,
        list(channels),
        samples,
        fmt=[format_] * count,
        write_dir=base.parent,
        **fields,
    )


def write_annotations(base, extension, samples, symbols, **fields):
    import wfdb

    wfdb.wrann(base.name, extension, np.asarray(samples), list(symbols), write_dir=str(base.parent), **fields)


def write_edf(path, channels, **fields):
    """Write channels, given by name as samples and rate. The extension chooses between EDF and BDF."""
    import edfio

    file, signal = (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    file([signal(samples, fs_hz, label=name) for name, (samples, fs_hz) in channels.items()], **fields).write(path)
    return path


def grouped(folder, **options):
    listing = list_files(str(folder))
    return group_files(listing.files, lambda path: listing.source.read(path, 1 << 16), ReadOptions(**options))


def read_record(folder, name=None, **options):
    """Read a folder's only record, or the named one, with its tracks in memory."""
    (record,) = [record for record in grouped(folder, **options)[0] if name in (None, record.name)]
    with open_recording(record, folder, ReadOptions(**options)) as recording:
        tracks = {
            kind: replace(track, read=Track.of(Signal(kind, track.read(0, track.length), 1, ())).read)
            for kind, track in recording.tracks.items()
        }
        return replace(recording, tracks=tracks)


def samples_of(recording, kind):
    return recording.tracks[kind].read(0, recording.tracks[kind].length)


def refusal(folder, name=None, **options):
    with pytest.raises(RecordError) as caught:
        read_record(folder, name, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)
