"""One known heart in random layouts gives the right result or a refusal that names the cause, never a wrong result."""

import re
from collections import Counter

import numpy as np
import pytest

from beatlake.analysis.errors import RecordError
from beatlake.analysis.simulate import Heart, simulate_rhythm, simulate_signal
from tests.support.files import read_record, samples_of

IBI_MS = simulate_rhythm(150, Heart(88, jitter_ms=12)).ibi_ms.round()
END_S = np.cumsum(IBI_MS) / 1000
FS_HZ = 100
WAVES = {kind: simulate_signal(kind, simulate_rhythm(16), FS_HZ).samples[0] for kind in ("ppg", "ecg")}
CAUSES = (
    "no sampling rate|unit (of its times in .* )?is unknown|resampled|several (channels|columns)|was recognised"
    "|holds heart rates|decimal mark|as beat_times|rr_unit"
)


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def times(random, time_s):
    """Give the name and the cells of a column of times."""
    clock = [f"10:{at // 60:02.0f}:{at % 60:06.3f}" for at in time_s.round(3)]
    return pick(
        random,
        (pick(random, "time", "t", "Time (s)"), [f"{at:.3f}" for at in time_s]),
        (pick(random, "time", "time_ms"), [f"{1000 * at:.0f}" for at in time_s]),
        ("timestamp", [f"{1.7e9 + at:.3f}" for at in time_s]),
        ("timestamp", [f"{1.7e12 + 1000 * at:.0f}" for at in time_s]),
        ("Date", [f"{45000.25 + at / 86400:.11f}" for at in time_s]),
        ("clock", clock),
        ("datetime", [f"2024-03-25T{at}" for at in clock]),
    )


def bystanders(random, count):
    """Give some columns that are not a heart's."""
    rows = np.arange(count)
    columns = {
        "trigger": rows % 90 < 70,
        "counter": rows % pick(random, 100, 256, 10**6),
        "battery": np.full(count, pick(random, 100, 800)),
        "state": np.where(rows < count / 2, "rest", "task"),
    }
    chosen = [name for name in columns if random.random() < 0.25]
    return [
        (name, [str(cell) for cell in (columns[name] if name == "state" else 1 * columns[name])]) for name in chosen
    ]


def list_columns(random):
    """Give the columns of a list, the options that a user would know to pass, and the error of its unit in ms."""
    shape = pick(random, "rows", "rows", "times", "wide", "cells", "held", "once", "alternating", "resampled")
    is_named, is_timed = random.random() < 0.7, random.random() < 0.6
    options = {"signal": "rr"} if random.random() < 0.3 else {}
    per_s, unit = pick(random, (1000, ""), (1000, " (ms)"), (1, ""), (1024, " (1/1024 s)"), (256, " [s/256]"))
    if per_s in (256, 1024) and not is_named:
        options["rr_unit"] = f"1/{per_s} s"  # nothing in the file could tell it

    def cells(ibi_ms):
        return [f"{value * per_s / 1000:.{3 if per_s == 1 else 0}f}" for value in ibi_ms]

    name, seconds = pick(random, "RR", "ibi", "rr_interval") + unit, np.arange(1, np.ceil(END_S[-1]) + 1)
    packets = [cells(IBI_MS[np.ceil(END_S) == second]) for second in seconds]
    if shape == "times":
        return [times(random, np.r_[0, END_S]), *[("label", ["N"] * (len(END_S) + 1))] * is_timed], is_named, {}, 0.01
    if shape == "rows":
        time_s = pick(random, END_S, END_S - IBI_MS / 1000, np.ceil(END_S))
        columns = [(name, cells(IBI_MS)), *bystanders(random, len(IBI_MS))]
    elif shape == "wide":
        pad, time_s = pick(random, "", "0", "NaN", "65535"), seconds
        columns = [(f"rr{n + 1}{unit}", [[*it, pad, pad][n] for it in packets]) for n in range(3)]
    elif shape == "cells":
        joint, time_s = pick(random, " ", "|"), seconds
        columns = [(name, [joint.join(packet) for packet in packets])]
    elif shape == "resampled":
        time_s = np.arange(1, END_S[-1], 0.25)
        columns = [(name, cells(np.interp(time_s, END_S, IBI_MS)))]
        is_timed |= per_s == 256  # so coarse a clock hides the straight lines
    else:
        time_s = np.arange(END_S[0], END_S[-1] + 0.3, 1 / pick(random, 8, 18))
        last = np.searchsorted(END_S, time_s + 1e-9) - 1
        factor = {"held": 1, "once": np.diff(last, prepend=-1), "alternating": (-1) ** last}[shape]
        columns = [(name, cells(IBI_MS[last] * factor))]
    return [times(random, time_s)] * is_timed + columns, is_named, options, max(500 / per_s * (per_s > 1), 0.01)


def wave_columns(random, kind):
    """Give the columns of a waveform, its samples, the lines above it, and the options."""
    middle, height = pick(random, (0, 1000), (512, 200), (800, 60), (100_000, 3000))
    samples = (middle + height * WAVES[kind]).round()
    columns = [(pick(random, kind, kind.upper() + " (mV)", "A1"), [f"{value:.0f}" for value in samples])]
    rate = pick(random, "times", "times", "line", "user", "none")
    columns += bystanders(random, len(samples))
    columns = [columns[number] for number in random.permutation(len(columns))]
    columns = [times(random, np.arange(len(samples)) / FS_HZ)] * (rate == "times") + columns
    options = ({"fs_hz": FS_HZ} if rate == "user" else {}) | ({"signal": kind} if random.random() < 0.3 else {})
    return columns, samples, [f"# Sampling rate: {FS_HZ} Hz"] * (rate == "line"), options


def write(path, random, columns, is_named, above=()):
    separator = pick(random, ",", ";", "\t")
    decimal = "." if separator == "," or len(columns) == 1 else pick(random, ".", ",")
    rows = [[name for name, _ in columns]] * is_named + list(zip(*(cells for _, cells in columns), strict=True))
    lines = [*above, *(separator.join(row).replace(".", decimal) for row in rows), ""]
    path.write_bytes(pick(random, "\n", "\r\n").join(lines).encode(pick(random, "utf-8", "utf-8-sig", "utf-16")))


def outcome(folder, seed):
    """Write the layout of one seed, and give whether it was read. A wrong result or a vague refusal fails."""
    random = np.random.default_rng(seed)
    if (kind := pick(random, "rr", "rr", "ppg", "ecg")) == "rr":
        columns, is_named, options, error_ms = list_columns(random)
        write(folder / "a.csv", random, columns, is_named)
    else:
        columns, samples, above, options = wave_columns(random, kind)
        write(folder / "a.csv", random, columns, random.random() < 0.7, above)
    try:
        recording = read_record(folder, **options)
    except RecordError as error:
        assert re.fullmatch(f"a.csv: .*({CAUSES}).*", str(error)), f"seed {seed}: {error}"
        return "refused"
    assert [*recording.tracks, *["rr"] * (recording.rr is not None)] == [kind], f"seed {seed}"
    if kind == "rr":
        np.testing.assert_allclose(recording.rr.intervals.ibi_ms, IBI_MS, atol=error_ms, err_msg=f"seed {seed}")
        assert recording.rr.intervals.touching.all() and recording.rr.intervals.kept.all(), f"seed {seed}"
    else:
        assert recording.tracks[kind].fs_hz == pytest.approx(FS_HZ, rel=1e-4), f"seed {seed}"
        np.testing.assert_allclose(samples_of(recording, kind), [samples], err_msg=f"seed {seed}")
    return "read"


def test_a_random_layout_is_read_rightly_or_refused_with_its_cause(tmp_path):
    outcomes = Counter(outcome(tmp_path, seed) for seed in range(300))
    assert outcomes["read"] > 200  # the others lack a rate or a name, or are resampled
