"""Files that release 0.1 misread or refused, against the values in their folder's `expected.csv`."""

import csv

import numpy as np
import pytest

from beatlake.storage.discovery.cohort import discover, select
from beatlake.storage.discovery.config import Flags
from beatlake.tasks.job import Job, run_job
from tests.support.recordings import DATA, data_folder

pytestmark = pytest.mark.slow

EXPECTED = DATA / "formats" / "hard" / "expected.csv"
ROWS = list(csv.DictReader(EXPECTED.read_text().splitlines())) if EXPECTED.exists() else [{"path": ""}]
CAUSES = {"rr_resampled": "resampled", "labchart_bp": "name it as ppg", "rat_rr": "hr_range_bpm"}


@pytest.mark.parametrize("row", [row for row in ROWS if "Hypnogram" not in row["path"]], ids=lambda row: row["path"])
def test_each_file_has_its_signal_and_figures_or_is_refused_with_the_cause(row):
    path = data_folder("formats") / "hard" / row["path"]
    cohort = discover(select([str(path)])[0], Flags(fs_hz=float(row["flags"].split()[1]) if row["flags"] else None))
    result, _ = run_job(Job.of(cohort, *cohort.records))
    if not row["signal"]:
        assert result.status != "ok"
        assert next(cause for name, cause in CAUSES.items() if name in path.name) in result.message
        return
    assert result.status != "failed", result.message
    found = next(signal for signal in result.signals if signal.signal == row["signal"] and signal.method == "auto")
    record = found.hrv["scope"].tolist().index("record")
    rate_bpm, rmssd_ms = found.hrv["mean_hr_bpm"][record], found.hrv["rmssd_ms"][record]
    if "the median" in row["in release 0.1"]:
        rate_bpm = 60000 / np.median(found.detection.intervals.ibi_ms)
    if row["mean_hr_bpm"] and not ("NULL would do" in row["in release 0.1"] and np.isnan(rate_bpm)):
        assert rate_bpm == pytest.approx(float(row["mean_hr_bpm"]), rel=0.03)
    if row["rmssd_ms"]:
        assert rmssd_ms == pytest.approx(float(row["rmssd_ms"]), rel=0.1)
