"""Estimate how far each pulse lags its heartbeat, take that out, and say how much error remains.

A pulse is moved by noise, and by the breath's sway of its travel time. Both leave traces: in its size and shape, in
how the views of it disagree, and in a jitter that the rhythm around it does not explain. Each trace is a cue, in
milliseconds. A network that was fitted against the ECG weighs the cues for each beat. Pulses that show neither breath
nor noise stay where they are, and no beat moves further than its shape leaves in doubt. An interval that may not be a
sinus one gives no cue, so early beats and irregular rhythms are not evened out.
"""

from dataclasses import dataclass

import numpy as np

from beatlake.analysis.auto.judge.network import Network
from beatlake.analysis.auto.ppg.delay import shape_delay_s
from beatlake.analysis.auto.ppg.evidence import Pulses
from beatlake.analysis.compiled import compiled_fastmath
from beatlake.analysis.dsp.running import running_mean
from beatlake.analysis.signals import Floats

CUES = (
    *("bend_two_before", "bend_before", "bend", "bend_after", "bend_two_after", "off_supple", "off_stiff"),
    *(
        "shape_delay",
        "size",
        "foot_level",
        "top_level",
        "off_slope",
        "off_wide_slope",
        "off_curvature",
        "off_foot",
        "length",
    ),
)
GAIN = 0.2  # a network's output times this is the weight of a cue
_STIFFNESS = (1.0, 12.0)
_SWAY_MS, _NOISE_REACH = 8.0, 2.5  # a beat moves by no more than the first, plus the second times its shape's noise
_BREATHING_SWELL, _NOISY_MS = 0.02, 4.5  # pulses that differ less in size, and have less noise, are moved less
_FAIR_S = 0.02  # a pulse with more timing noise teaches nothing about the delay of others
_SIZE_MS = 30.0  # brings the logarithm of a pulse's size to about the scale of the other cues
_NEARBY = 31  # beats


@dataclass(frozen=True)
class Cues:
    """What the network weighs, and what it weighs them by."""

    cues_ms: Floats  # (cues, beats), in the order of `CUES`
    limit_ms: Floats  # (beats,)
    features: dict[str, Floats]  # each (beats,)


def retime(pulses: Pulses, sinus_chance: Floats, network: Network) -> tuple[Floats, Floats]:
    """Give each beat's time in seconds, and the standard deviation of its error in milliseconds.

    `sinus_chance` has the shape (beats,), and is that of the interval that ends at each.
    """
    found = find_cues(pulses, sinus_chance)
    outputs = network(found.features, len(sinus_chance))
    delay_ms = GAIN * np.einsum("cb,cb->b", [outputs[name] for name in CUES], found.cues_ms)
    delay_ms = found.limit_ms * np.tanh(delay_ms / found.limit_ms)
    return pulses.timing.time_s - delay_ms / 1000, np.exp(outputs["noise"].astype(np.float64))


def find_cues(pulses: Pulses, sinus_chance: Floats) -> Cues:
    """Measure the cues. A bend is the step from the interval before a beat to that after it."""
    timing, count = pulses.timing, len(sinus_chance)
    sinus = np.append(((sinus_chance - 0.4) / 0.3).clip(0, 1) * np.isfinite(pulses.ibi_ms), 0)
    inner, outer = np.minimum(sinus[:-1], sinus[1:]), np.maximum(sinus[:-1], sinus[1:])
    ibi_ms, noise_ms = np.nan_to_num(pulses.ibi_ms), 1000 * timing.noise_s
    step_ms = np.diff(ibi_ms, append=0) * (inner > 0)
    bend_ms = np.concatenate([np.zeros(2), inner * step_ms, np.zeros(2)])
    cues_ms = np.empty((len(CUES), count), np.float32)
    for lag in range(5):
        cues_ms[lag] = bend_ms[lag : lag + count]
    log_noise = np.log(noise_ms + 1.5)
    usual_noise = running_mean(log_noise, _NEARBY)
    firmness = np.exp(2 * (usual_noise - log_noise).clip(-2, 1))
    for row, stiffness in enumerate(_STIFFNESS, 5):
        _fill_off_curve(step_ms, stiffness * inner**2, firmness, np.zeros((4, count + 4)), cues_ms[row])
    cues_ms[7] = 1000 * shape_delay_s(timing, (outer > 0) & (timing.noise_s < _FAIR_S))
    cues_ms[8] = _SIZE_MS * timing.size.clip(-1, 1)
    cues_ms[9:11] = _SIZE_MS * np.arcsinh(3 * timing.levels) / 3
    cues_ms[11:15] = 1000 * timing.views_s
    total_ms, weight = running_mean(np.array([ibi_ms * sinus[:-1], sinus[:-1]]), 7)
    cues_ms[15] = sinus[:-1] * (ibi_ms - total_ms / (weight + 1e-6)) / 2
    cues_ms[7:] *= outer

    bend = np.arcsinh(cues_ms[2] / 40)
    jitter_ms = np.abs(cues_ms[1] + cues_ms[3] - 2 * cues_ms[2])
    signs = np.tanh(cues_ms[[2, 3, 4]] / (running_mean(np.abs(cues_ms[2]), _NEARBY) + 1))
    shapes = cues_ms[7:11] / (running_mean(np.abs(cues_ms[7:11]), _NEARBY) + 0.3)
    sums = running_mean(
        np.vstack([inner, np.abs(bend), np.arcsinh(jitter_ms / 100), signs[0] * signs[1:], signs[0] * np.tanh(shapes)]),
        _NEARBY,
    )
    means = sums[1:] / (sums[0] + 0.02)
    squashed = np.arcsinh(cues_ms[[2, 5, 6, *range(7, len(CUES))]] / 3)
    names = [CUES[row] for row in (2, 5, 6, *range(7, len(CUES)))]
    features = {
        **{name: pulses.features[name] for name in ("odds", "noise", "unlikeness")},
        **dict(zip(names, squashed, strict=True)),
        **{f"{name}_size": values for name, values in zip(names, np.abs(squashed), strict=True)},
        "sinus_both_sides": inner,
        "sinus_one_side": outer,
        "size_scatter": np.log(running_mean(np.abs(cues_ms[8]), _NEARBY) + 0.1),
        "period": np.log(pulses.upstrokes.period_s),
        "jitter": np.log(jitter_ms + 5),
        "usual_bend": np.log(means[0] + 0.02),
        "usual_jitter": np.log(means[1] + 0.02),
        **dict(
            zip(("bend_goes_on", "bend_returns", *(f"{name}_follows" for name in CUES[7:11])), means[2:], strict=True)
        ),
        "motion": np.interp(timing.time_s, pulses.track.time_s, pulses.track.motion),
    }
    disturbed = timing.swell.clip(0) / _BREATHING_SWELL**2 + (np.exp(usual_noise) / _NOISY_MS) ** 4
    features["disturbance"] = np.log(disturbed + 0.05)
    return Cues(cues_ms * np.minimum(disturbed, 1, dtype=np.float32), _SWAY_MS + _NOISE_REACH * noise_ms, features)


@compiled_fastmath
def _fill_off_curve(bend_ms: Floats, stiffness: Floats, firmness: Floats, work: Floats, off_ms: Floats) -> None:
    """Fill in how far each beat lies off the curve that balances firmness times offset² against stiffness times bend².

    The equations have five diagonals, and are solved by elimination. The first and last stiffness must be zero.
    """
    count = len(bend_ms)
    pivot, near, far, right = work[0], work[1], work[2], work[3]
    for i in range(count):
        before, after = max(i - 1, 0), min(i + 1, count - 1)
        k = i + 2
        pivot[k] = firmness[i] + stiffness[before] + 4 * stiffness[i] + stiffness[after]
        pivot[k] -= near[k - 1] ** 2 * pivot[k - 1] + far[k - 2] ** 2 * pivot[k - 2]
        near[k] = (-2 * (stiffness[i] + stiffness[after]) - near[k - 1] * far[k - 1] * pivot[k - 1]) / pivot[k]
        far[k] = stiffness[after] / pivot[k]
        right[k] = (
            stiffness[before] * bend_ms[before] - 2 * stiffness[i] * bend_ms[i] + stiffness[after] * bend_ms[after]
        )
        right[k] -= near[k - 1] * right[k - 1] + far[k - 2] * right[k - 2]
    for k in range(count + 1, 1, -1):
        off_ms[k - 2] = right[k] = right[k] / pivot[k] - near[k] * right[k + 1] - far[k] * right[k + 2]
