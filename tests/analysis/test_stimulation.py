import numpy as np
import pytest

from beatlake.analysis.auto.ecg.stimulation import find_stimulation
from beatlake.analysis.simulate import Heart, simulate_rhythm, simulate_signal

FS_HZ = 250


def with_spikes(heart, spikes_s):
    rhythm = simulate_rhythm(90, heart)
    leads = simulate_signal("ecg", rhythm, FS_HZ).samples
    at = (spikes_s(rhythm) * FS_HZ).round().astype(int)
    leads[0, at] -= 5
    leads[0, at + 1] += 4
    return leads, rhythm.beats_s, at / FS_HZ


@pytest.mark.parametrize("rate_hz", [0.5, 1, 2.5])
@pytest.mark.parametrize("finds_the_heart", [False, True])
def test_a_stimulators_spikes_are_found_where_it_ran(rate_hz, finds_the_heart):
    leads, beats_s, spikes_s = with_spikes(Heart(71), lambda _: np.arange(30, 80, 1 / rate_hz))
    apart = np.abs(beats_s[:, np.newaxis] - spikes_s).min(axis=1) > 0.2
    found_s = np.sort(np.r_[spikes_s, beats_s[apart & (finds_the_heart | (beats_s < 30))]])
    np.testing.assert_allclose(find_stimulation(leads, FS_HZ, found_s), [[30, 80]], atol=2.1)


@pytest.mark.parametrize("heart", [Heart(60, 0, 0, 0), Heart(60, 0, 0, 0, ectopic_share=0.3), Heart(70)])
def test_a_pacemakers_spikes_are_not(heart):
    leads, beats_s, _ = with_spikes(heart, lambda rhythm: rhythm.beats_s[1:-1] - 0.05)
    assert not len(find_stimulation(leads, FS_HZ, beats_s))
