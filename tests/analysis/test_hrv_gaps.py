"""A series with gaps gives the figures of the whole series, or none."""

import numpy as np
import pytest

from beatlake.analysis.measures import PRESETS, HrvSettings, hrv_metrics
from beatlake.analysis.measures.bridges import bridge
from beatlake.analysis.simulate import Heart, simulate_rhythm

pytestmark = pytest.mark.filterwarnings("error")

HEARTS = {
    "slow waves": Heart(lf_ms=60, hf_ms=6, jitter_ms=3),
    "breathing": Heart(lf_ms=10, hf_ms=50),
    "noise": Heart(hr_bpm=80, lf_ms=5, hf_ms=5, jitter_ms=20),
}


def ratios(heart, share_lost, names, duration_s=300, **settings):
    """Drop pairs of intervals, as ectopic beats do, and give each figure's median over the whole series' own."""
    settings, found = HrvSettings(withhold=False, **settings), []
    for seed in range(15):
        ibi_ms = simulate_rhythm(duration_s, heart, seed).ibi_ms
        places = np.arange(3, len(ibi_ms) - 4, 3)
        firsts = np.random.default_rng(seed).choice(places, round(share_lost * len(ibi_ms) / 2), replace=False)
        kept = ~np.isin(np.arange(len(ibi_ms)), (firsts, firsts + 1))
        whole, cut = hrv_metrics(ibi_ms, settings=settings), hrv_metrics(ibi_ms, kept, settings)
        found.append([cut[name] / whole[name] for name in names])
    return np.median(found, axis=0)


@pytest.mark.parametrize("estimator", ["welch", "lomb-scargle", "autoregressive"])
@pytest.mark.parametrize("heart", HEARTS)
def test_short_gaps_move_no_power_between_the_bands(heart, estimator):
    found = ratios(HEARTS[heart], 0.12, ("lf_ms2", "hf_ms2"), spectrum=estimator)
    assert found == pytest.approx(1, abs=0.1 if estimator == "autoregressive" else 0.07)


@pytest.mark.parametrize("share_lost", [0.1, 0.25])
def test_gaps_do_not_lower_the_entropies(share_lost):
    assert ratios(Heart(jitter_ms=12), share_lost, ("apen", "sampen")) == pytest.approx(1, abs=0.05)


def test_gaps_leave_the_time_domain_and_the_scaling_as_they_are():
    names = ("mean_ibi_ms", "sdnn_ms", "rmssd_ms", "pnn20_pct", "sd2_ms", "dfa_alpha1")
    assert ratios(HEARTS["noise"], 0.12, names) == pytest.approx(1, abs=0.04)


def test_approximate_entropy_is_that_of_the_whole_scope_when_its_end_is_lost():
    ibi_ms = np.random.default_rng(0).normal(800, 30, 1000)
    whole, cut = hrv_metrics(ibi_ms), hrv_metrics(ibi_ms, np.arange(1000) < 650, HrvSettings(withhold=False))
    assert hrv_metrics(ibi_ms[:650])["apen"] < 0.92 * whole["apen"]
    assert cut["apen"] == pytest.approx(whole["apen"], rel=0.05)


def test_approximate_entropy_is_withheld_where_few_runs_are_left():
    ibi_ms = simulate_rhythm(1800).ibi_ms
    kept = np.arange(len(ibi_ms)) % 4 > 0
    found = hrv_metrics(ibi_ms, kept)
    assert found["apen"] is None and found["sampen"] > 0 and "apen" in found["reason"]
    assert hrv_metrics(ibi_ms, kept, HrvSettings(withhold=False))["apen"] > 0


def test_a_bridge_restores_a_predictable_rhythm_in_a_series_of_any_length():
    rhythm = simulate_rhythm(1500, Heart(jitter_ms=0))
    kept = np.arange(len(rhythm.ibi_ms)) % 23 < 20
    kept[-1] = True
    start_s, end_s = rhythm.beats_s[:-1][kept], rhythm.beats_s[1:][kept]
    bridged = bridge(end_s, rhythm.ibi_ms[kept], start_s[1:] - end_s[:-1])
    assert bridged.ibi_ms == pytest.approx(rhythm.ibi_ms, abs=4)
    assert bridged.time_s == pytest.approx(rhythm.beats_s[1:], abs=0.06)
    assert bridge(end_s[:20], rhythm.ibi_ms[:20], np.zeros(19)) is None


def test_an_even_rhythm_with_gaps_has_no_power():
    assert hrv_metrics([800] * 400, np.arange(400) % 50 != 7)["total_power_ms2"] == pytest.approx(0, abs=1e-9)


def test_the_end_that_the_kubios_preset_leaves_out_is_no_gap():
    found = hrv_metrics(simulate_rhythm(370).ibi_ms, settings=PRESETS["kubios"])
    assert found["spectrum_coverage"] < 0.7
    assert found["lf_low_ms2"] < 450 < found["lf_high_ms2"] < 1.3 * found["lf_low_ms2"]
