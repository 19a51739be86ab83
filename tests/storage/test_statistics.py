import duckdb
import numpy as np
import pytest
from scipy import stats

from beatlake.storage.warehouse import schema


@pytest.fixture(scope="module")
def empty_warehouse():
    with duckdb.connect() as connection:
        schema.bring_up_to_date(connection, "memory")
        schema.rebuild_views(connection)
        yield connection


@pytest.fixture
def warehouse(empty_warehouse):
    empty_warehouse.begin()
    yield empty_warehouse
    empty_warehouse.rollback()


def store(connection, method, values, references, phase=None):
    """Store each value as one record's RMSSD, and as its F1."""
    rows = {"ours": [None if np.isnan(v) else float(v) for v in values], "theirs": [float(v) for v in references]}
    connection.execute(
        """CREATE OR REPLACE TEMP TABLE new AS
        SELECT (SELECT count(*) FROM _store.signals) + i AS signal_id, 'c' AS cohort, i::VARCHAR AS record,
            $method AS method, $ours[i] AS value, $theirs[i] AS reference_value, $phase::VARCHAR AS phase,
            if($phase IS NULL, 'record', 'phase') AS scope, 0 AS start_s
        FROM generate_series(1, len($ours)) t(i)""",
        rows | {"method": method, "phase": phase},
    )
    connection.execute(
        """INSERT INTO _store.signals BY NAME
        SELECT signal_id, cohort, record, method, 'ppg' AS signal, 'ok' AS status, '' AS run_id FROM new;
        INSERT INTO _store.agreement_hrv BY NAME
        SELECT * EXCLUDE (cohort, record, method), 'rmssd_ms' AS metric FROM new;
        INSERT INTO _store.agreement BY NAME
        SELECT signal_id, scope, phase, start_s, 60 AS end_s, 'ecg' AS reference, value AS f1_pct FROM new"""
    )


def one_row(connection, query):
    result = connection.sql(query)
    (row,) = result.fetchall()
    return dict(zip(result.columns, row, strict=True))


@pytest.mark.parametrize(("count", "bias"), [(3, 1), (12, 0), (40, 2), (2000, 1)])
def test_cohort_statistics_match_scipy(warehouse, count, bias):
    random = np.random.default_rng(count)
    references = random.uniform(15, 80, count)
    differences = random.normal(bias, 4, count)
    values = references + differences
    store(warehouse, "auto", [*values, np.nan], [*references, 30])
    test = stats.ttest_rel(values, references)
    expected = {
        "pair_count": count,
        "withheld_count": 1,
        "mad": np.median(np.abs(differences)),
        "mard_pct": 100 * np.median(np.abs(differences) / references),
        "rmse": np.sqrt(np.mean(differences**2)),
        "pearson_r": stats.pearsonr(values, references).statistic,
        "bias": differences.mean(),
        "lower_limit": differences.mean() - 1.96 * differences.std(ddof=1),
        "upper_limit": differences.mean() + 1.96 * differences.std(ddof=1),
        "t_statistic": test.statistic,
        "p_value": test.pvalue,
        "mae": np.abs(differences).mean(),
        "mape_pct": 100 * np.mean(np.abs(differences) / references),
        "median_difference": np.median(differences),
        "mean_value": values.mean(),
        "reference_mean_value": references.mean(),
        "median_value": np.median(values),
        "reference_median_value": np.median(references),
    }
    row = one_row(warehouse, f"SELECT {', '.join(expected)} FROM agreement_statistics")
    assert row == pytest.approx(expected, rel=1e-6, abs=0)


def test_the_summary_gives_means_medians_and_figures_of_the_pooled_beats(warehouse):
    store(warehouse, "hdem", [50, 90, 100, np.nan], [30] * 4)
    warehouse.execute(
        "UPDATE _store.agreement SET true_positives = f1_pct, false_positives = 100 - f1_pct, "
        "false_negatives = if(f1_pct < 60, 20, 0)"
    )
    columns = "value_count, null_count, mean, sd, median, lower_quartile, upper_quartile, pooled"
    (row,) = warehouse.sql(f"SELECT {columns} FROM agreement_summary WHERE figure = 'f1_pct'").fetchall()
    assert row == pytest.approx((3, 1, 80, np.std([50, 90, 100], ddof=1), 90, 70, 95, 200 * 240 / 560))
    pooled = dict(warehouse.sql("SELECT figure, pooled FROM agreement_summary WHERE pooled NOT NULL").fetchall())
    expected = {"true_positives": 240, "false_positives": 60, "false_negatives": 20, "f1_pct": 200 * 240 / 560}
    expected |= {"sensitivity_pct": 2400 / 26, "ppv_pct": 80, "accuracy_pct": 75, "error_rate_pct": 800 / 26}
    assert pooled == pytest.approx(expected)


@pytest.mark.parametrize("values", [[30.0], [30.0, 30.0, 30.0]])
def test_what_cannot_be_tested_is_null(warehouse, values):
    store(warehouse, "auto", values, values)
    store(warehouse, "other", values, values)
    query = "SELECT DISTINCT bias, pearson_r, t_statistic, p_value FROM agreement_statistics"
    assert warehouse.sql(query).fetchall() == [(0, None, None, None)]
    assert warehouse.sql("SELECT DISTINCT w_statistic, p_value FROM method_comparison").fetchall() == [(None, None)]


@pytest.mark.parametrize("freedom", [1, 2, 7, 100, 100_000])
def test_p_of_t_holds_far_into_the_tail(warehouse, freedom):
    for t in (0, 0.05, -1, 2.5, 30):
        (p,) = warehouse.execute("SELECT t_test_p(?::DOUBLE, ?)", [t, freedom]).fetchone()
        assert p == pytest.approx(2 * stats.t.sf(abs(t), freedom), rel=1e-5, abs=0)


@pytest.mark.parametrize(("count", "decimals"), [(2, 6), (11, 6), (50, 6), (51, 6), (9, 0), (30, 0), (400, 0)])
def test_wilcoxon_matches_scipy_with_and_without_ties(warehouse, count, decimals):
    random = np.random.default_rng(count)
    first, second = (random.normal(mean, 2, count).round(decimals) for mean in (41, 40))
    store(warehouse, "auto", first, np.zeros(count))
    store(warehouse, "hdem", second, np.zeros(count))
    differences = first - second
    test = stats.wilcoxon(differences[differences != 0])
    columns = "figure, pair_count, higher_count, median_difference, w_statistic, p_value"
    rows = warehouse.sql(f"SELECT {columns} FROM method_comparison WHERE method = 'auto' ORDER BY 1").fetchall()
    expected = (count, (differences > 0).sum(), np.median(differences), test.statistic, test.pvalue)
    assert [row[0] for row in rows] == ["f1_pct", "rmssd_ms_error"]
    assert [row[1:] for row in rows] == [pytest.approx(expected, rel=1e-6, abs=0)] * 2


def test_phases_and_withheld_values_are_not_mixed_in(warehouse):
    store(warehouse, "auto", [31, 32, np.nan], [30, 30, 30], "rest")
    store(warehouse, "hdem", [35, 37, 90], [30, 30, 30], "rest")
    store(warehouse, "hdem", [10, 10, 10], [30, 30, 30], "stress")
    row = one_row(warehouse, "FROM method_comparison WHERE method = 'hdem' AND figure = 'rmssd_ms_error'")
    assert (row["phase"], row["pair_count"], row["median_value"], row["other_median_value"]) == ("rest", 2, 6, 1.5)
    assert one_row(warehouse, "FROM agreement_statistics WHERE phase = 'stress'")["bias"] == -20


def test_every_column_is_defined(warehouse):
    for view in ("agreement_statistics", "method_comparison"):
        columns = warehouse.sql(f"FROM {view}").columns
        assert columns and all(map(schema.views()[view].meaning, columns))
