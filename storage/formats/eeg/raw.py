"""What the formats that MNE reads have in common."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from beatlake.analysis.signals import Floats
from beatlake.storage.channels.limits import check_channels
from beatlake.storage.channels.streams import Stream, ranges
from beatlake.storage.formats.electrodes import roles_beside_eeg
from beatlake.storage.formats.loading import CHUNK_SAMPLES

QUIET = "critical"  # MNE's log quotes headers, which may name a person


def stream_of(raw: Any, types: Sequence[str] = ()) -> Stream:
    """Give the channels of an `mne.io.Raw`, which are read only where they are asked for."""
    check_channels(len(raw.ch_names))
    roles = roles_beside_eeg(raw.ch_names, types)
    return Stream(tuple(raw.ch_names), int(raw.n_times), partial(_read, raw), float(raw.info["sfreq"]), roles=roles)


def _read(raw: Any, columns: Sequence[int], start: int, stop: int) -> Floats:
    out = np.empty((len(columns), stop - start))
    for low, high in ranges(stop - start, CHUNK_SAMPLES // len(raw.ch_names)):  # MNE may decode every channel
        out[:, low:high] = raw.get_data(list(columns), start + low, start + high, verbose=QUIET)
    return out
