"""The comparison of two commits' warehouses sees every difference that matters, and no other."""

import duckdb
import pytest

from benchmarks.compare_commits import compare_warehouses

ROWS = "(VALUES ('a', 40.0::DOUBLE, 'run 1'), ('b', NULL, 'run 1')) t(record, rmssd_ms, run_id)"


@pytest.mark.parametrize(
    ("query", "differs", "text"),
    [
        (f"SELECT * REPLACE ('run 2' AS run_id) FROM {ROWS} ORDER BY record DESC", False, "the same 2 rows"),
        (f"SELECT * REPLACE (rmssd_ms + 1e-12 AS rmssd_ms) FROM {ROWS}", False, "the same 2 rows"),
        (f"SELECT *, 1 AS ln_rmssd FROM {ROWS}", False, "columns only in the new: ln_rmssd"),
        (f"SELECT * REPLACE (rmssd_ms + 0.001 AS rmssd_ms) FROM {ROWS}", True, "rmssd_ms differs in 1"),
        (f"SELECT * REPLACE (coalesce(rmssd_ms, 0) AS rmssd_ms) FROM {ROWS}", True, "rmssd_ms differs in 1"),
        (f"SELECT * EXCLUDE (rmssd_ms) FROM {ROWS}", True, "columns only in the old: rmssd_ms"),
        (f"FROM {ROWS} WHERE record = 'a'", True, "1 rows have no partner"),
        (f"FROM {ROWS} UNION ALL FROM {ROWS}", True, "2 only in the new"),
    ],
)
def test_a_view_is_compared_row_by_row(query, differs, text, tmp_path):
    for name, view in (("before", f"FROM {ROWS}"), ("after", query)):
        with duckdb.connect(tmp_path / f"{name}.duckdb") as sql:
            sql.execute(f"CREATE VIEW hrv AS {view}")
    (finding,) = compare_warehouses(tmp_path / "before.duckdb", tmp_path / "after.duckdb")
    assert finding.differs == differs and text in finding.text
