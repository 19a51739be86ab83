"""The steps of Esgalhado et al. 2022."""

import numpy as np
import pytest

from beatlake.analysis.papers.hdem import Settings, analytic_magnitude, find_beats
from beatlake.analysis.signals import Signal
from beatlake.analysis.simulate import simulate_rhythm, simulate_signal

TIME_S = np.arange(3000) / 100


def test_the_analytic_magnitude_of_a_modulated_tone_is_its_modulation():
    modulation = 2 + np.sin(2 * np.pi * 0.2 * TIME_S)
    magnitude = analytic_magnitude(5 + modulation * np.cos(2 * np.pi * 2 * TIME_S), 100, Settings())
    assert magnitude[200:-200] == pytest.approx(modulation[200:-200], abs=1e-3)


def test_pulses_are_found_at_their_tops_without_a_threshold_as_they_swell_and_fade():
    samples = (1 + 0.2 * np.sin(2 * np.pi * 0.1 * TIME_S)) * np.exp(2 * np.cos(2 * np.pi * (TIME_S - 0.5)))
    detection = find_beats(Signal("ppg", samples[np.newaxis], 100.0, ("PPG",)), Settings(polarity="up"))
    assert detection.beats.time_s == pytest.approx(np.arange(30) + 0.5, abs=0.015)


def test_on_ecg_the_printed_method_marks_other_waves_too_and_the_added_rule_leaves_the_r_peaks():
    rhythm = simulate_rhythm(30)
    signal = simulate_signal("ecg", rhythm, 250.0)
    printed_s, mended_s = (find_beats(signal, s).beats.time_s for s in (Settings(ecg_peak_share=0), Settings()))
    assert len(printed_s) > 1.5 * len(rhythm.beats_s)
    assert np.isin(mended_s, printed_s).all()
    assert mended_s == pytest.approx(rhythm.beats_s, abs=0.002)
