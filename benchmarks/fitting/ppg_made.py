"""More cases than were recorded: real pulses made worse, and real rhythms and movements under drawn pulses."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, fftconvolve, lfilter

from beatlake.analysis.dsp.filters import resample
from beatlake.analysis.dsp.running import running_mean, running_median
from beatlake.analysis.dsp.stretches import bridge_gaps
from beatlake.analysis.signals import Floats, Signal
from beatlake.analysis.simulate import Heart, Rhythm, Sensor, simulate_rhythm, simulate_signal
from benchmarks.fitting.cases import ECTOPIC, IRREGULAR, SINUS, Bits
from benchmarks.fitting.ppg_cases import Case, Heartbeats, beats_at

_FS_HZ = 100.0
_LENGTH_S, _EXERCISE_S = 120.0, 260.0
_VARIED = {"alarms": 150, "bidmc": 30, "capnobase": 40, "finger": 50, "watch": 50, "welltory": 22, "af-ppg": 40}
_RHYTHMS = {"surgery": 130, "mitdb": 70, "svdb-more": 30, "afdb": 50, "students": 110, "holter": 40, "qt": 30}
_DRAWN, _EXERCISES, _STEPPING, _SIMULATED, _PULSELESS = 70, 150, 140, 450, 100
_TRANSPLANTS = {"wrist": 14, "spcup": 6, "watch": 25}  # for each record


def made_cases(real: list[Case], rhythms: dict[str, list[Heartbeats]], seed: int = 0) -> Iterator[Case]:
    """Yield every made case. The same seed gives the same cases."""
    random = np.random.default_rng(seed)
    for dataset, count in _VARIED.items():
        own = [case for case in real if case.dataset == dataset]
        odd = np.array([0.15 + np.mean(case.heart.origins & SINUS == 0) if case.heart else 0 for case in own])
        yield from (_varied(own[number], random) for number in random.choice(len(own), count, p=odd / odd.sum()))
    moving = [case for case in real if case.signal.motion is not None]
    for case in moving:
        yield replace(case, signal=replace(case.signal, motion=None), kind="bare")
        if len(case.signal.samples) > 1:
            single = replace(case.signal, samples=case.signal.samples[1:], channels=("PPG",))
            yield replace(case, signal=single, kind="varied")
            yield replace(case, signal=replace(single, samples=case.signal.samples[:1], motion=None), kind="bare")
    for dataset, count in _RHYTHMS.items():
        for _ in range(count):
            yield _under_rhythm(dataset, rhythms[dataset][random.integers(len(rhythms[dataset]))], random)
    yield from (replace(_drawn("drawn", _deep_breathing(random), random), kind="young") for _ in range(_DRAWN))
    for case in 2 * [case for case in real if case.dataset == "finger"]:
        assert case.heart is not None
        yield replace(_under_rhythm(case.dataset, case.heart, random), person=case.person, kind="young")
    for rhythm in (_patterned, _fast_fibrillation):
        yield from (_drawn("drawn", rhythm(random), random) for _ in range(_DRAWN))
    moving += 2 * [case for case in moving if case.dataset == "wrist"]  # the only walks and rides
    yield from (_exercise(moving[random.integers(len(moving))], random) for _ in range(_EXERCISES))
    for case in real:
        if count := _TRANSPLANTS.get(case.dataset, 0):
            rest, slope = _without_pulse(case)
            yield from (_transplanted(case, rest, slope, random) for _ in range(count))
    yield from (_stepping(random) for _ in range(_STEPPING))
    yield from (_simulated(random) for _ in range(_SIMULATED))
    yield from (_pulseless(moving[random.integers(len(moving))], random) for _ in range(_PULSELESS))


def _between(random: Generator, low: float, high: float) -> float:
    """Draw evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _slow(random: Generator, length: int, width: float) -> Floats:
    """Give noise of unit size that changes over about `width` samples."""
    knots = gaussian_filter1d(random.standard_normal(int(2 * length / width) + 12), 2.0) * 2.66
    return np.interp(np.arange(length) * 2 / width + 5, np.arange(len(knots)), knots)


def _noise(random: Generator, length: int, fs_hz: float) -> Floats:
    """Give noise of a random colour, whose size between 0.7 and 5 Hz is one."""
    hz = np.fft.rfftfreq(length, 1 / fs_hz)
    gain = (hz + _between(random, 0.1, 1.5)) ** -random.uniform(0, 2.5) / (1 + (hz / _between(random, 3, 40)) ** 4)
    gain *= np.sqrt(length / 2 / np.sum(gain[(hz > 0.7) & (hz < 5)] ** 2))
    return np.fft.irfft(np.fft.rfft(random.standard_normal(length)) * gain, length)


def _spoilt(random: Generator, pulse: Floats, fs_hz: float, most: float) -> Floats:
    """Add steady noise of up to `most` times the pulse, and in some cases bursts of more."""
    smooth = gaussian_filter1d(pulse, 0.03 * fs_hz)
    size = 0.12 * fs_hz * np.percentile(np.abs(np.diff(smooth)), 80)
    noisy = pulse + size * _between(random, most / 30, most) * _noise(random, len(pulse), fs_hz)
    if random.random() < 0.4:
        bursts = np.maximum(_slow(random, len(pulse), _between(random, 0.5, 8) * fs_hz) - random.uniform(0.3, 1.6), 0)
        noisy += size * _between(random, 0.7, 10) * bursts * _noise(random, len(pulse), fs_hz)
    return noisy


def _recorded(random: Generator, samples: Floats, fs_hz: float) -> Signal:
    """Store the samples at the rate of a watch, a camera or a monitor."""
    to_hz = min(float(random.choice([15, 25, 25, 25, 30, 50, 64, 100, 100])), fs_hz)
    return Signal("ppg", resample(samples, fs_hz, to_hz)[np.newaxis], to_hz, ("PPG",))


def _varied(case: Case, random: Generator) -> Case:
    """Play a stretch of a recording faster or slower, with more noise and at another sampling rate."""
    assert case.heart is not None
    signal, speed = case.signal, _between(random, 0.75, 1.25)
    start = random.integers(max(int((signal.duration_s - _LENGTH_S) * signal.fs_hz), 1))
    start_s = start / signal.fs_hz
    samples = signal.samples[0, start : start + int(_LENGTH_S * signal.fs_hz)]
    heart = case.heart.between(start_s, start_s + _LENGTH_S)
    if len(heart.time_s) < 20 or not np.isfinite(samples).any():
        return replace(case, kind="varied")
    samples = _spoilt(random, bridge_gaps(samples), signal.fs_hz * speed, 0.5)
    return replace(
        case,
        signal=_recorded(random, samples, signal.fs_hz * speed),
        heart=replace(heart, time_s=heart.time_s / speed),
        delays_s=(case.delays_s[0] / speed, case.delays_s[1] / speed),
        kind="varied",
    )


def _shape(random: Generator, interval_s: float, young: bool) -> Floats:
    """Give one pulse, from a finger's sharp peak to a wrist's rounded top. It rises at 0.3 s."""
    tempo, time_s = min(interval_s**0.5, 1.9 * interval_s, 1.05), np.arange(-0.3, 2.5, 1 / _FS_HZ)
    width_s = random.uniform(0.04, 0.085)
    waves = (
        (width_s, width_s, 1.0),
        (width_s + random.uniform(0.09, 0.16), random.uniform(0.055, 0.09), random.uniform(0.2, 1.0)),
        (random.uniform(0.31, 0.43), random.uniform(0.055, 0.11), 0.8 * random.random() ** (1.2 if young else 2.5)),
    )
    flow = sum(height * np.exp(-0.5 * ((time_s / tempo - centre) / width) ** 2) for centre, width, height in waves)
    keep = np.exp(-1 / (_FS_HZ * random.uniform(0.15, 0.5)))
    shape: Floats = flow + _between(random, 0.1, 4) * lfilter([1 - keep], [1, -keep], flow)
    return shape


def _pulses(random: Generator, heart: Heartbeats, duration_s: float) -> Floats:
    """Draw a pulse for each beat. It is weaker and later after a short filling, and sways with the breath."""
    time_s, length = heart.time_s, int(duration_s * _FS_HZ)
    filling_s = np.diff(time_s, prepend=2 * time_s[0] - time_s[1])
    usual_s, least_s = running_median(running_mean(filling_s, 3), 15), random.uniform(0.15, 0.3)
    filled = 1 - np.exp(-np.maximum(np.array([filling_s, usual_s]) - least_s, 0.01) / _between(random, 0.15, 0.8))
    height = np.minimum(filled[0] / filled[1], 1.6)
    early = np.append(False, heart.origins & (SINUS | ECTOPIC) == ECTOPIC) & (filling_s < 0.85 * usual_s)
    young = bool(np.mean(heart.origins & SINUS > 0) > 0.99)
    height **= random.uniform(0.3, 1.2) if young else random.uniform(0.7, 2.5)
    height = np.minimum(height, 1.8)
    height[early] *= random.choice([1.0, random.uniform(0.1, 1.0)])
    phase = 2 * np.pi * random.uniform(0.15, 0.4) * time_s + random.uniform(0, 2) * _slow(random, len(time_s), 10)
    delay_s = random.uniform(0, 0.07) * (1 - height) + _between(random, 0.001, 0.006) * np.sin(phase)
    delay_s += _between(random, 0.0003, 0.002) * random.standard_normal(len(time_s))
    height *= np.exp(random.uniform(0, 0.2) * np.sin(phase + random.uniform(1.5, 4.5)))
    height *= np.exp(random.uniform(0, 0.3) * _slow(random, len(time_s), 8))
    at = np.clip((time_s + delay_s) * _FS_HZ, 0, length - 2)
    whole = at.astype(int)
    train = np.bincount(whole, height * (whole + 1 - at), length) + np.bincount(
        whole + 1, height * (at - whole), length
    )
    wave = fftconvolve(train, _shape(random, float(np.median(filling_s)), young))[int(0.3 * _FS_HZ) :][:length]
    wave += _between(random, 0.02, 1.0) * np.sin(np.interp(np.arange(length) / _FS_HZ, time_s, phase) + random.random())
    if random.random() < 0.6:
        wave = lfilter(*butter(1, _between(random, 0.2, 1.0), "high", fs=_FS_HZ), wave - wave[0])
    return np.asarray(wave)


def _under_rhythm(dataset: str, heart: Heartbeats, random: Generator) -> Case:
    """Draw pulses for a real rhythm. A student's is often slowed and deepened, to that of an athlete or a child."""
    for _ in range(100):
        start_s = random.uniform(heart.time_s[0], max(heart.time_s[-1] - _LENGTH_S, heart.time_s[0] + 1))
        part = heart.between(start_s, start_s + _LENGTH_S)
        if len(part.time_s) > 50 and part.known.mean() > 0.8:
            break
    interval_s = np.diff(part.time_s) * _between(random, 0.8, 1.15)
    if dataset == "students":
        logs = np.log(interval_s)
        swing = logs - running_mean(logs, 15)
        depth = min(_between(random, 1, 4), 0.2 / swing.std())
        interval_s = np.exp(logs + (depth - 1) * swing) * random.uniform(1, max(1.15 / interval_s.mean(), 1))
    return _drawn(dataset, replace(part, time_s=0.5 + np.append(0, interval_s.cumsum())), random)


def _drawn(dataset: str, heart: Heartbeats, random: Generator) -> Case:
    samples = _spoilt(random, _pulses(random, heart, heart.time_s[-1] + 0.5), _FS_HZ, 0.3)
    return Case(dataset, "", "", _recorded(random, samples, _FS_HZ), heart, (-0.1, 0.1), "rhythm")


def _of_intervals(interval_s: Floats, origins: Bits | int) -> Heartbeats:
    count = len(interval_s)
    return Heartbeats(0.5 + np.append(0, interval_s.cumsum()), np.ones(count, bool), np.full(count, origins))


def _deep_breathing(random: Generator) -> Heartbeats:
    """Make a young heart that the vagus brakes at once after each uneven breath, and lets go more slowly."""
    free_s, depth, sharpness = random.uniform(0.6, 0.85), random.uniform(0.25, 0.85), _between(random, 1, 5)
    breath_s, release, braking = _between(random, 2.8, 7), random.uniform(0, 0.4), random.uniform(-0.6, 0.6)
    pace, tone, drift = (_slow(random, 130, width) for width in (1, random.uniform(1, 8), 6))
    phase, brake, interval_s = 0.0, 0.0, [free_s]
    for beat in range(130):
        phase += 2 * np.pi * interval_s[-1] / breath_s * np.exp(0.35 * pace[beat])
        drive = 1 / (1 + np.exp(-sharpness * (np.sin(phase) + braking + 0.5 * tone[beat])))
        brake = max(drive, release * brake + (1 - release) * drive)
        interval_s.append(free_s * (1 + 0.04 * drift[beat] + depth * brake * (1 + 0.08 * random.standard_normal())))
    return _of_intervals(np.array(interval_s), SINUS)


def _patterned(random: Generator) -> Heartbeats:
    """Make a rhythm in which, for some stretches or throughout, every second, third or fourth beat is early."""
    interval_s = random.uniform(0.55, 1.05) * (1 + _between(random, 0.005, 0.04) * _slow(random, 150, 3))
    origins, every, coupling = np.full(150, SINUS), random.choice([2, 2, 3, 4]), random.uniform(0.52, 0.8)
    repaid, active = random.choice([1, random.uniform(0.1, 1)]), _slow(random, 150, 20) > random.uniform(-2, 0.5)
    for beat in range(2, 148, every):
        if active[beat]:
            lead_s = interval_s[beat] * (1 - coupling) + 0.012 * random.standard_normal()
            interval_s[beat : beat + 2] += (-lead_s, repaid * lead_s)
            origins[beat : beat + 2] = ECTOPIC
    return _of_intervals(interval_s, origins)


def _fast_fibrillation(random: Generator) -> Heartbeats:
    """Make random intervals above the node's refractory time, of which the shortest raise hardly a pulse."""
    spare_s = random.gamma(shape := random.uniform(1.5, 4), random.uniform(0.1, 0.3) / shape, 220)
    return _of_intervals(random.uniform(0.27, 0.38) + spare_s, IRREGULAR)


def _shaken(random: Generator, axes: Floats) -> Floats:
    """Give what a movement does to the light: a changing, partly non-linear mix of the axes, of size one."""
    swings = axes - gaussian_filter1d(axes, 1.5 * _FS_HZ, truncate=2.5)
    swings = gaussian_filter1d(swings, 0.03 * _FS_HZ)
    swings /= swings.std() + 1e-9
    length, bent = axes.shape[1], random.standard_normal((2, 3)) @ swings
    terms = np.vstack([swings, _between(random, 0.05, 1.2) * np.array([np.abs(bent[0]), np.tanh(bent[0] * bent[1])])])
    artefact, drift = np.zeros(length), _between(random, 0.1, 0.8)
    for term in terms:
        keep = np.exp(-1 / (_FS_HZ * _between(random, 0.03, 0.6)))
        gain = random.standard_normal() + drift * _slow(random, length, _between(random, 2, 20) * _FS_HZ)
        artefact += gain * np.roll(lfilter([np.sqrt(1 - keep)], [1, -keep], term - term.mean()), random.integers(15))
    artefact /= 12 * np.diff(artefact).std() + 1e-9
    force = np.sqrt(running_mean((swings**2).mean(axis=0), 301).clip(0))
    return np.asarray(artefact + _between(random, 0.05, 0.7) * force * _noise(random, length, _FS_HZ))


def _axes_of(case: Case, random: Generator) -> Floats:
    """Give a recording's accelerometer at `_FS_HZ`, played a little faster or slower."""
    motion = case.signal.motion
    assert motion is not None
    fs_hz = motion.fs_hz * _between(random, 0.85, 1.25)
    return np.array([resample(axis, fs_hz, _FS_HZ) for axis in motion.samples])[:, : int(_EXERCISE_S * _FS_HZ)]


def _exercise(case: Case, random: Generator) -> Case:
    """Put a drawn pulse under a real movement, with or without its accelerometer and a rest before and after."""
    assert case.heart is not None
    axes, heart = _axes_of(case, random), case.heart
    time_s = np.arange(axes.shape[1]) / _FS_HZ
    rate_bpm = np.interp(time_s[::100], heart.time_s[1:], 60 / running_median(np.diff(heart.time_s), 21))
    rate_bpm = np.minimum(rate_bpm * _between(random, 0.7, 1.25), 195)
    if random.random() < 0.6:
        start_s, end_s = random.uniform(15, 70), time_s[-1] - random.uniform(-30, 60)
        active = np.interp(time_s, (start_s, start_s + 6, end_s - 6, end_s), (0, 1, 1, 0))
        rest = axes.mean(axis=1, keepdims=True)
        axes = rest + active * (axes - rest)
        keep, resting_bpm = np.exp(-1 / random.uniform(12, 40)), min(random.uniform(55, 95), rate_bpm.min())
        rate_bpm = resting_bpm + lfilter([1 - keep], [1, -keep], active[::100] * (rate_bpm - resting_bpm))
    rate_bpm += _between(random, 0.3, 3) * (90 / rate_bpm) ** 2 * _slow(random, len(rate_bpm), random.uniform(1, 4))
    made = Heartbeats.all_sinus(beats_at(time_s[::100], rate_bpm.clip(40)))
    pulse = _pulses(random, made, (axes.shape[1] + 0.5) / _FS_HZ)
    samples = _spoilt(random, pulse, _FS_HZ, 0.4) + 12 * np.diff(pulse).std() * _between(random, 0.5, 12) * _shaken(
        random, axes
    )
    signal = _recorded(random, samples, _FS_HZ)
    if random.random() < 0.5:
        signal = replace(signal, motion=Signal("acc", axes[:, ::2].copy(), _FS_HZ / 2, ("X", "Y", "Z")))
    return replace(case, signal=signal, heart=made, delays_s=(-0.05, 0.1), kind="exercise")


def _stepping(random: Generator) -> Case:
    """Make a walk or a run without an accelerometer, whose steps may be as clean as a pulse and show no stride."""
    time_s = np.arange(int(_EXERCISE_S * _FS_HZ)) / _FS_HZ
    start_s, end_s = random.uniform(30, 90), _EXERCISE_S - random.uniform(-20, 70)
    active = np.interp(time_s, (start_s, start_s + 5, end_s - 5, end_s), (0, 1, 1, 0))
    runs, resting_bpm, keep = random.random() < 0.6, random.uniform(58, 100), np.exp(-1 / random.uniform(15, 60))
    steps_bpm, rise_bpm = random.uniform(*((145, 185) if runs else (90, 125))), random.uniform(10, 90 if runs else 35)
    rate_bpm = resting_bpm + rise_bpm * lfilter([1 - keep], [1, -keep], active[::100])
    rate_bpm += _between(random, 1, 4) * (80 / rate_bpm) ** 2 * _slow(random, len(rate_bpm), 1.5)
    made = Heartbeats.all_sinus(beats_at(time_s[::100], rate_bpm))
    wander = _between(random, 0.002, 0.02) * _slow(random, len(time_s), _between(random, 0.5, 10) * _FS_HZ)
    stride, artefact = np.pi * steps_bpm / 60 * (1 + wander).cumsum() / _FS_HZ, np.zeros(len(time_s))
    odd = _between(random, 0.03, 5)
    for harmonic, size in enumerate((odd, 1, odd * random.uniform(0, 0.5), random.uniform(0, 0.35)), 1):
        sway = np.exp(random.uniform(0, 0.3) * _slow(random, len(time_s), 2 * _FS_HZ))
        artefact += size * sway * np.sin(harmonic * stride + random.uniform(0, 2 * np.pi))
    artefact += _between(random, 0.01, 0.5) * _noise(random, len(time_s), _FS_HZ)
    pulse = _pulses(random, made, (len(time_s) + 0.5) / _FS_HZ)
    artefact *= _between(random, 0.7, 25) * np.diff(pulse).std() / np.diff(artefact).std()
    samples = _spoilt(random, pulse, _FS_HZ, 0.3) + active * artefact - random.uniform(0, 0.7) * active * pulse
    return Case("drawn", "", "", _recorded(random, samples, _FS_HZ), made, (-0.05, 0.1), "stepping")


def _without_pulse(case: Case) -> tuple[Floats, float]:
    """Take out of a moving PPG what keeps step with the heart. Give the rest at `_FS_HZ`, and the pulse's slope."""
    assert case.heart is not None
    rest = resample(bridge_gaps(case.signal.samples[0]), case.signal.fs_hz, _FS_HZ)
    interval_s = np.diff(case.heart.time_s)
    cycles = np.append(0, np.maximum(np.rint(interval_s / running_median(interval_s, 11)), 1).cumsum())
    phase = 2 * np.pi * np.interp(np.arange(len(rest)) / _FS_HZ, case.heart.time_s, cycles)
    swing, pulse = rest - running_mean(running_mean(rest, 101), 101), np.zeros(len(rest))
    for wave in (turn(harmonic * phase) for harmonic in (1, 2, 3) for turn in (np.cos, np.sin)):
        pulse += 2 * wave * running_mean(running_mean(swing * wave, 601), 601)
    return rest - pulse, float(np.median(np.abs(np.diff(pulse))))


def _transplanted(case: Case, rest: Floats, slope: float, random: Generator) -> Case:
    """Put a drawn pulse of another rate, and often a weaker one, under all else that a moving sensor recorded."""
    assert case.heart is not None
    length, speed = min(int(_EXERCISE_S * _FS_HZ), len(rest)), _between(random, 0.88, 1.15)
    start = int((len(rest) - length) * random.random() ** 0.25)  # in a long protocol the exercise comes last
    artefact = resample(rest[start : start + length], _FS_HZ * speed, _FS_HZ)
    time_s = np.arange(0, len(artefact) / _FS_HZ)
    true_bpm = 60 / running_median(np.diff(case.heart.time_s), 11)
    rate_bpm = np.interp(start / _FS_HZ + speed * time_s, case.heart.time_s[1:], true_bpm)
    rate_bpm *= random.uniform(0.7, 0.92) if random.random() < 0.5 else random.uniform(1.0, 1.3)
    rate_bpm += _between(random, 0.3, 2) * (90 / rate_bpm) ** 2 * _slow(random, len(time_s), 1.5)
    made = Heartbeats.all_sinus(beats_at(time_s, rate_bpm.clip(45, 195)))
    pulse = _pulses(random, made, (len(artefact) + 0.5) / _FS_HZ)
    pulse *= _between(random, 0.15, 1.3) * slope / np.abs(np.diff(pulse)).mean()
    signal, motion = _recorded(random, artefact + pulse, _FS_HZ), case.signal.motion
    if motion is not None and random.random() < 0.7:
        first = round(start / _FS_HZ * motion.fs_hz)
        axes = motion.samples[:, first : first + round(length / _FS_HZ * motion.fs_hz)]
        signal = replace(signal, motion=replace(motion, samples=axes, fs_hz=motion.fs_hz * speed))
    return replace(case, signal=signal, heart=made, delays_s=(-0.05, 0.1), kind="transplanted")


def _simulated(random: Generator) -> Case:
    """Take a case from the product's simulator, which reaches rates, lengths and a purity that the recordings lack."""
    if random.random() < 0.05:  # no fraction of a rate above the range may pass for the pulse
        rhythm = simulate_rhythm(60, Heart(_between(random, 265, 700), 3, 2, 1), int(random.integers(1000, 10**6)))
        return Case("simulator", "", "", simulate_signal("ppg", rhythm, 250), None, kind="simulated")
    hr_bpm = _between(random, 28, 225) if random.random() < 0.65 else random.uniform(55, 110)
    scale, seed = min((60 / hr_bpm) ** 1.5, 2.9), int(random.integers(1000, 10**6))
    lf_ms, hf_ms, jitter_ms = (scale * _between(random, *span) for span in ((5, 60), (4, 130), (1.5, 20)))
    ectopic_share = random.choice([0, 0, 0.05]) * (hf_ms < 40 and 50 < hr_bpm < 130)
    rhythm = simulate_rhythm(
        random.choice([8, 20, 90, 90, 90]), Heart(hr_bpm, lf_ms, hf_ms, jitter_ms, ectopic_share), seed
    )
    heart = replace(Heartbeats.all_sinus(rhythm.beats_s), origins=np.where(rhythm.normal, SINUS, ECTOPIC))
    noise = _between(random, 0.003, random.choice([0.03, 0.4]))
    sensor = Sensor(noise, _between(random, 0.03, 3), random.uniform(0, 0.9))
    if (kind := random.random()) < 0.15:
        heart = _patterned(random)
        odd = np.append(False, (heart.origins == ECTOPIC) & (np.diff(heart.time_s, 2, append=0) > 0.1))
        rhythm, sensor = Rhythm(heart.time_s, odd, heart.time_s[-1] + 0.5), replace(sensor, second_wave=0.3)
    elif kind < 0.3:
        rhythm = simulate_rhythm(_EXERCISE_S, Heart(random.uniform(65, 150), 15, 10, 4), seed)
        heart, spell_s = Heartbeats.all_sinus(rhythm.beats_s), (random.uniform(20, 80), random.uniform(150, 240))
        sensor = replace(sensor, motion=(spell_s,), cadence_hz=random.uniform(1.6, 3))
    signal = simulate_signal("ppg", rhythm, random.choice([25.0, 64, 100, 250]), sensor, seed)
    if random.random() < 0.15:  # mains hum, wherever the sampling has folded it to
        turns = random.uniform(9, 25) / signal.fs_hz * np.arange(signal.samples.shape[1])
        signal.samples[0] += _between(random, 0.1, 0.8) * np.sin(2 * np.pi * turns)
    signal = replace(signal, motion=signal.motion if random.random() < 0.3 else None)
    return Case("simulator", "", "", signal, heart, (-0.05, 0.05), "simulated")


def _pulseless(case: Case, random: Generator) -> Case:
    """Make what a sensor off the skin records: noise, knocks, a flickering last bit, breathing or hum."""
    axes = _axes_of(case, random)[:, : int(_LENGTH_S * _FS_HZ)]
    samples, length = _noise(random, axes.shape[1], _FS_HZ), axes.shape[1]
    match random.integers(8):
        case 0:
            samples = 0.01 * samples + (random.random(length) < 0.02) * random.standard_normal(length)
        case 1:
            samples = np.round(random.uniform(0.17, 0.5) * random.standard_normal(length))
        case 2:
            samples = lfilter(*butter(2, (_between(random, 0.4, 1), random.uniform(3, 8)), "band", fs=_FS_HZ), samples)
        case 3:
            samples = 0.01 * samples + np.sin(2 * np.pi * random.uniform(0.12, 0.4) * np.arange(length) / _FS_HZ)
        case 4 | 5:  # a tone that is too fast for a heart, such as folded hum
            samples *= _between(random, 0.001, 0.3)
            samples += np.sin(2 * np.pi * _between(random, 3.9, 7.4) * np.arange(length) / _FS_HZ)
    motion = Signal("acc", axes, _FS_HZ, ("X", "Y", "Z")) if random.random() < 0.2 else None
    return replace(
        case, signal=replace(_recorded(random, samples, _FS_HZ), motion=motion), heart=None, kind="pulseless"
    )
