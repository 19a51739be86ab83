"""Small simulated cohorts on disk."""

import numpy as np
import wfdb

from beatlake.analysis.simulate import Rhythm, _draw, _tempo, simulate_rhythm, simulate_signal

FS_HZ = 250


def with_irregular_spell(duration_s, start_s, end_s):
    """Give a sinus rhythm whose beats come at random, about 100 a minute, from `start_s` to `end_s`."""
    sinus_s = simulate_rhythm(duration_s).beats_s
    before_s, after_s = sinus_s[sinus_s < start_s], sinus_s[sinus_s > end_s]
    spell_s = before_s[-1] + np.cumsum(0.3 + np.random.default_rng(0).gamma(4, 0.075, 4 * duration_s))
    beats_s = np.r_[before_s, spell_s[spell_s < after_s[0] - 0.4], after_s]
    return Rhythm(beats_s, np.zeros(len(beats_s), bool), duration_s)


def spell_ecg(duration_s, start_s, end_s):
    """Draw `with_irregular_spell` at `FS_HZ`, without the P waves of the spell's beats."""
    rhythm = with_irregular_spell(duration_s, start_s, end_s)
    samples = simulate_signal("ecg", rhythm, FS_HZ).samples[0]
    spell_s = rhythm.beats_s[(rhythm.beats_s > start_s) & (rhythm.beats_s < end_s)]
    _draw(samples, FS_HZ, spell_s, ((-0.17, 0.025, -0.12),), _tempo(rhythm))
    return samples


def write_spell(folder, *spell):
    """Write `spell_ecg` as the WFDB record spell."""
    folder.mkdir(parents=True, exist_ok=True)
    samples = spell_ecg(*spell)[:, np.newaxis]
    wfdb.wrsamp("spell", FS_HZ, ["NU"], ["ECG"], p_signal=samples, fmt=["16"], write_dir=str(folder))


def write_record(folder, name, seed=0, kind="ecg", duration_s=90, heart=None, sensor=None):
    """Write a WFDB record and give its true rhythm."""
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    rhythm = simulate_rhythm(duration_s, heart, seed)
    samples = simulate_signal(kind, rhythm, FS_HZ, sensor, seed).samples.T
    wfdb.wrsamp(path.name, FS_HZ, ["NU"], [kind.upper()], p_signal=samples, fmt=["16"], write_dir=str(path.parent))
    return rhythm


def write_cohort(folder, count, **options):
    return {f"r{seed:02}": write_record(folder, f"r{seed:02}", seed, **options) for seed in range(count)}


def write_csv(path, kind="ppg", seed=0, duration_s=90, fs_hz=100, timed=True):
    path.parent.mkdir(parents=True, exist_ok=True)
    rhythm = simulate_rhythm(duration_s, seed=seed)
    samples = simulate_signal(kind, rhythm, fs_hz, seed=seed).samples[0]
    columns = {"time_s": np.arange(len(samples)) / fs_hz} if timed else {}
    columns[kind] = samples
    np.savetxt(path, np.column_stack(list(columns.values())), "%.5f", ",", header=",".join(columns), comments="")
    return rhythm


def write_list(path, seed=0, count=200):
    """Write a list of intervals, which is the cheapest record to process. Its first interval is 800 + `seed` ms."""
    path.parent.mkdir(parents=True, exist_ok=True)
    beats = np.arange(count)
    np.savetxt(path, 800 + seed + 20 * np.sin(beats / 1.3) + 9 * np.sin(beats / 7), "%.1f", header="rr_ms", comments="")


def write_lists(folder, names, first_seed=0, count=200):
    for seed, name in enumerate(names, first_seed):
        write_list(folder / f"{name}.csv", seed, count)
    return folder


def break_record(folder, name):
    (folder / f"{name}.hea").write_text("this is no header\n")
