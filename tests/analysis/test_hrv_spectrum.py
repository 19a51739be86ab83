import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from beatlake.analysis.detection import Detection
from beatlake.analysis.measures import HrvSettings, hrv_metrics, power_spectrum
from beatlake.analysis.measures.series import spline

pytestmark = pytest.mark.filterwarnings("error")

by_each_estimator = pytest.mark.parametrize("estimator", ["welch", "lomb-scargle", "autoregressive"])


def sinusoid(frequency_hz, duration_s, mean_ms=900.0, amplitude_ms=30.0):
    ibi_ms, now_s = [], 0.0
    while now_s < duration_s:
        ibi_ms.append(mean_ms + amplitude_ms * np.sin(2 * np.pi * frequency_hz * now_s + 1))
        now_s += ibi_ms[-1] / 1000
    return np.array(ibi_ms)


@by_each_estimator
@pytest.mark.parametrize("mean_ms", [500, 1200])
@pytest.mark.parametrize(
    ("band", "frequency_hz", "duration_s"),
    [
        *(("hf", frequency_hz, duration_s) for frequency_hz in (0.2, 0.35) for duration_s in (60, 300, 3600)),
        *(("lf", 0.1, duration_s) for duration_s in (120, 420, 3600)),
        ("vlf", 0.02, 300),
    ],
)
def test_a_sinusoid_gives_half_its_squared_amplitude(estimator, mean_ms, band, frequency_hz, duration_s):
    found = hrv_metrics(sinusoid(frequency_hz, duration_s, mean_ms), settings=HrvSettings(spectrum=estimator))
    assert found[f"{band}_ms2"] == pytest.approx(450, rel=0.05)
    assert found[f"{band}_peak_hz"] == pytest.approx(frequency_hz, abs=0.004)


@by_each_estimator
def test_white_noise_spreads_evenly_up_to_half_the_heart_rate(estimator):
    found = hrv_metrics(np.random.default_rng(0).normal(800, 20, 10_000), settings=HrvSettings(spectrum=estimator))
    assert found["total_power_ms2"] == pytest.approx(400 * 0.4 / 0.625, rel=0.05)
    assert found["lf_hf_ratio"] == pytest.approx(0.11 / 0.25, rel=0.1)
    assert found["lf_nu"] == pytest.approx(100 - found["hf_nu"])


@by_each_estimator
def test_bands_can_be_those_of_a_small_animal(estimator):
    settings = HrvSettings(spectrum=estimator, vlf_hz=(0, 0.15), lf_hz=(0.15, 1.5), hf_hz=(1.5, 4))
    assert hrv_metrics(sinusoid(2.5, 120, 100, 2), settings=settings)["hf_ms2"] == pytest.approx(2, rel=0.05)


@by_each_estimator
def test_a_step_across_a_long_gap_adds_no_power(estimator):
    ibi_ms = np.concatenate([sinusoid(0.25, 140, 700), [20_000], sinusoid(0.25, 140, 1000)])
    for kept in (ibi_ms < 2000, None):
        found = hrv_metrics(ibi_ms, kept, HrvSettings(spectrum=estimator))
        assert (found["hf_ms2"], found["lf_ms2"]) == pytest.approx((450, 0), abs=15)
        assert (found["vlf_ms2"], found["bridged_share"]) == (None, 0)
        assert "vlf: gaps" in found["reason"]
        assert found["spectrum_coverage"] == pytest.approx(280 / 300, abs=0.02)


def test_short_gaps_are_bridged_and_counted_unless_they_are_many():
    ibi_ms = sinusoid(0.1, 300)
    few, many = (hrv_metrics(ibi_ms, np.arange(len(ibi_ms)) % period > 1) for period in (50, 8))
    assert (few["lf_ms2"], few["bridged_share"]) == pytest.approx((450, 0.036), rel=0.05)
    assert many["lf_ms2"] is None
    assert many["rmssd_ms"] is not None


def test_detrending_removes_the_drift_and_keeps_the_mean():
    ibi_ms = sinusoid(0.25, 300)
    ibi_ms += np.linspace(-100, 100, len(ibi_ms))
    plain, detrended = hrv_metrics(ibi_ms), hrv_metrics(ibi_ms, settings=HrvSettings(detrend_lambda=500))
    assert plain["sdnn_ms"] > 55
    assert detrended["sdnn_ms"] == pytest.approx(450**0.5, rel=0.02)
    assert (detrended["mean_ibi_ms"], detrended["detrended"]) == (plain["mean_ibi_ms"], True)


def test_the_density_integrates_to_the_variance():
    intervals = Detection.from_beats(sinusoid(0.1, 300).cumsum() / 1000).intervals
    frequency_hz, density = power_spectrum(intervals, HrvSettings())
    assert np.trapezoid(density, frequency_hz) == pytest.approx(450, rel=0.02)
    assert power_spectrum(intervals.take(slice(20)), HrvSettings()) is None


def test_the_spline_is_scipys():
    knots, values = np.random.default_rng(0).uniform(0.3, 2, (2, 50)).cumsum(axis=1)
    points = np.linspace(knots[0], knots[-1], 300)
    assert spline(knots, values, points) == pytest.approx(CubicSpline(knots, values, bc_type="natural")(points))
