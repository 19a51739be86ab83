"""Two simulated cohorts that differ in HRV, and one volunteer, written as a study would leave them."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import wfdb

from beatlake._demo import volunteer
from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.simulate import Heart, Rhythm, Sensor, simulate_rhythm, simulate_signal

COMPARISON = """
    SELECT cohort, signal, count(rmssd_ms) AS records, round(median(mean_hr_bpm), 1) AS hr_bpm,
        round(median(sdnn_ms), 1) AS sdnn_ms, round(median(rmssd_ms), 1) AS rmssd_ms,
        round(median(coverage), 2) AS coverage
    FROM summary WHERE status = 'ok' AND cohort <> 'volunteer' GROUP BY ALL ORDER BY ALL"""

_COHORTS = {"athletes": (56.0, 44.0), "controls": (70.0, 22.0)}  # resting rate in bpm, and breathing's swing in ms
_SUBJECTS = 6
_FS_HZ = 200
_PHASE_S = 300.0
_PULSE_DELAY_S = 0.22
_CONFIG = """\
# Simulated by beatlake demo.
name = "{name}"
methods = ["auto", "wavelet-envelope"]

[hrv]
window_s = 120

[[phases]]
name = "rest"
end_s = 300

[[phases]]
name = "stress"
start_s = 300
"""
_FAULTS = {
    2: Sensor(noise=0.02, motion=((130, 175), (420, 470))),
    3: Sensor(noise=0.02, clipping=((60, 80),), gaps=((200, 215),)),
}


def write_cohorts(folder: Path) -> list[Path]:
    """Write each cohort into a folder of its own inside `folder`, and give those folders."""
    try:
        cohorts = [_write_cohort(folder / name, seed) for seed, name in enumerate(_COHORTS)]
        _claim(own := folder / "volunteer", volunteer.CONFIG)
        volunteer.write_volunteer(own)
        return [*cohorts, own]
    except OSError as error:
        raise BeatlakeError(f"{folder}: cannot be written ({error.strerror}). Choose another --output.") from None


def _claim(folder: Path, settings: str) -> None:
    """Write a cohort's settings, unless its folder is somebody else's."""
    config = folder / "cohort.toml"
    if folder.exists() and not (config.exists() and config.read_text().startswith(_CONFIG.splitlines()[0])):
        raise BeatlakeError(f"{folder}: exists, and is not the demo's. Choose another --output.")
    folder.mkdir(parents=True, exist_ok=True)
    config.write_text(settings)


def _write_cohort(folder: Path, seed: int) -> Path:
    _claim(folder, _CONFIG.format(name=folder.name))
    random, (hr_bpm, swing_ms) = np.random.default_rng(seed), _COHORTS[folder.name]
    people = ["participant_id\tage\tsex"]
    for subject in range(1, _SUBJECTS + 1):
        age = 14 + 9 * subject + int(random.integers(-2, 3))
        people.append(f"sub-{subject:02}\t{age}\t{'FM'[subject % 2]}")
        own_bpm, own_ms = hr_bpm + random.normal(0, 3), swing_ms * (1.5 - age / 90) * random.uniform(0.9, 1.1)
        for session, hour, calm in (("day", 10, 1.0), ("night", 2, 1.25)):
            rhythm = _rest_then_stress(own_bpm / calm**0.5, own_ms * calm, 0.03 * (subject == 5), random)
            ppg_sensor = _FAULTS.get(subject, Sensor(noise=0.02)) if session == "day" else Sensor()
            channels = _channels(rhythm, ppg_sensor, int(random.integers(2**31)))
            if (folder.name, subject, session) == ("controls", _SUBJECTS, "night"):  # the sensors fell off
                channels = {name: random.normal(0, 0.02, len(samples)) for name, samples in channels.items()}
            wfdb.wrsamp(
                f"sub-{subject:02}_ses-{session}",
                _FS_HZ,
                ["NU"] * len(channels),
                list(channels),
                p_signal=np.column_stack(list(channels.values())),
                fmt=["16"] * len(channels),
                base_datetime=datetime(2025, 3, 3, hour) + timedelta(days=subject),
                write_dir=str(folder),
            )
    (folder / "participants.tsv").write_text("\n".join(people) + "\n")
    return folder


def _rest_then_stress(hr_bpm: float, swing_ms: float, ectopic_share: float, random: np.random.Generator) -> Rhythm:
    """Stress quickens the heart and damps its variability, over about a minute."""
    heart = Heart(hr_bpm, 0.9 * swing_ms, swing_ms, 0.25 * swing_ms, ectopic_share)
    calm = simulate_rhythm(2.5 * _PHASE_S, heart, int(random.integers(2**31)))
    mean_s, ibi_s = 60 / hr_bpm, np.diff(calm.beats_s)
    stress = 0.5 + 0.5 * np.tanh((calm.beats_s[1:] - _PHASE_S) / 15)
    swing_s = (ibi_s - mean_s) * np.where(calm.normal, 1 - 0.4 * stress, 1 - 0.12 * stress)
    beats_s = calm.beats_s[0] + np.append(0, np.cumsum(mean_s * (1 - 0.12 * stress) + swing_s))
    inside = beats_s < 2 * _PHASE_S - 0.5
    return Rhythm(beats_s[inside], calm.ectopic[inside], 2 * _PHASE_S)


def _channels(rhythm: Rhythm, ppg_sensor: Sensor, seed: int) -> dict[str, np.ndarray]:
    signals = [simulate_signal("ecg", rhythm, _FS_HZ, seed=seed)]
    signals.append(ppg := simulate_signal("ppg", rhythm.delayed(_PULSE_DELAY_S), _FS_HZ, ppg_sensor, seed + 1))
    signals += [ppg.motion] if ppg.motion else []
    return {name: row for signal in signals for name, row in zip(signal.channels, signal.samples, strict=True)}
