-- Both macros integrate Craig's form of the tail, which keeps its precision however small p is.

-- Two-sided p of Student's t.
CREATE OR REPLACE MACRO t_test_p(t, degrees_of_freedom) AS (
    SELECT avg(pow(1 + pow(t / sin((_step + 0.5) * pi() / 2000), 2) / degrees_of_freedom, -degrees_of_freedom / 2))
    FROM range(1000) _steps(_step)
);

-- Two-sided p of a standard normal z.
CREATE OR REPLACE MACRO z_test_p(z) AS (
    SELECT avg(exp(-pow(z / sin((_step + 0.5) * pi() / 2000), 2) / 2)) FROM range(1000) _steps(_step)
);

-- How one HRV metric by one method agrees with the reference across a cohort. A difference is the value minus the reference's.
CREATE OR REPLACE VIEW agreement_statistics AS
WITH moments AS (
    SELECT cohort, signal, method, scope, phase, metric,
        count(difference) AS pairs,
        count(reference_value) - count(difference) AS withheld,
        median(abs(difference)) AS mad,
        median(100 * abs(difference / nullif(reference_value, 0))) AS mard,
        sqrt(avg(difference * difference)) AS rmse,
        corr(value, reference_value) AS r,
        avg(difference) AS bias,
        stddev_samp(difference) AS spread
    FROM (SELECT *, value - reference_value AS difference FROM agreement_hrv)
    GROUP BY cohort, signal, method, scope, phase, metric
), tested AS (
    SELECT *, CASE WHEN spread > 1e-9 THEN bias * sqrt(pairs) / spread END AS t FROM moments
)
SELECT cohort, signal, method, scope, phase,
    metric, -- Name of a column of the hrv view, such as rmssd_ms.
    pairs AS pair_count, -- Records, or occurrences of the phase, in which both sides have a value.
    withheld AS withheld_count, -- Those in which only the reference has a value. They count in no other column.
    mad, -- Median absolute deviation: median of abs(difference), in the metric's unit.
    mard AS mard_pct, -- Median absolute relative deviation: median of 100 * abs(difference / reference), where the reference is not 0, %.
    rmse, -- Root of the mean squared difference, in the metric's unit.
    CASE WHEN pairs > 2 AND isfinite(r) THEN r END AS pearson_r, -- Pearson's r between the two sides. NULL with under three pairs or without variation.
    bias, -- Bland-Altman bias: the mean difference, in the metric's unit.
    bias - 1.96 * spread AS lower_limit, -- Lower 95 % limit of agreement: bias - 1.96 standard deviations (n - 1) of the differences.
    bias + 1.96 * spread AS upper_limit, -- Upper 95 % limit of agreement: bias + 1.96 such deviations.
    t AS t_statistic, -- Paired t: bias * sqrt(pair_count) / that deviation. NULL if the differences do not vary.
    t_test_p(t, pairs - 1) AS p_value -- Two-sided p of the paired t-test, not adjusted for multiple tests.
FROM tested;

-- The rows of method_comparison for one cohort and figure, or NULL for all. It is quicker than filtering the view.
CREATE OR REPLACE MACRO compare_methods(only_cohort, only_figure) AS TABLE
WITH RECURSIVE every_figure AS (
    SELECT cohort, record, signal, method, scope, phase, start_s, figure, value
    FROM agreement UNPIVOT (value FOR figure IN (
        sensitivity_pct, ppv_pct, f1_pct, accuracy_pct, error_rate_pct, jitter_ms, nn_coverage,
        kept_mae_ms, kept_mape_pct, kept_rmse_ms, kept_correlation, all_mae_ms, all_mape_pct, all_rmse_ms, all_correlation,
        average_mae_ms, average_mape_pct, average_rmse_ms, average_correlation
    ))
    UNION ALL
    SELECT cohort, record, signal, method, scope, phase, start_s, metric || '_error', abs(value - reference_value)
    FROM agreement_hrv
    WHERE value - reference_value IS NOT NULL
), figures AS (
    FROM every_figure WHERE cohort = coalesce(only_cohort, cohort) AND figure = coalesce(only_figure, figure)
), pairs AS (
    SELECT a.*, b.method AS other_method, b.value AS other_value, round(a.value - b.value, 9) AS difference
    FROM figures a JOIN figures b
    ON a.cohort = b.cohort AND a.record = b.record AND a.signal = b.signal AND a.figure = b.figure
        AND a.phase IS NOT DISTINCT FROM b.phase AND a.start_s = b.start_s AND a.method <> b.method
), ranked AS (
    -- Ranks are doubled, so that the mean rank of a tie is a whole number too.
    SELECT *, CASE WHEN difference <> 0 THEN rank() OVER by_size + count(*) OVER by_size END AS twice_rank
    FROM pairs
    WINDOW by_size AS (
        PARTITION BY cohort, signal, scope, phase, figure, method, other_method, difference = 0 ORDER BY abs(difference)
    )
), sums AS (
    SELECT cohort, signal, scope, phase, figure, method, other_method,
        count(*) AS pair_count,
        median(value) AS median_value,
        median(other_value) AS other_median_value,
        median(difference) AS median_difference,
        count(*) FILTER (difference > 0) AS higher_count,
        count(*) FILTER (difference < 0) AS lower_count,
        (sum(twice_rank) - abs(sum(sign(difference) * twice_rank))) / 4 AS w,
        sum(sign(difference) * twice_rank) / sqrt(sum(pow(twice_rank, 2))) AS z,
        CASE WHEN count(twice_rank) <= 13 OR (count(twice_rank) <= 50 AND count(DISTINCT twice_rank) = count(twice_rank))
            THEN list_sort(list(twice_rank) FILTER (difference <> 0))
        END AS ranks
    FROM ranked
    GROUP BY cohort, signal, scope, phase, figure, method, other_method
), patterns AS (
    SELECT ranks, array_to_string(ranks, ' ') AS pattern FROM sums WHERE ranks IS NOT NULL GROUP BY ranks
), chances(pattern, step, total, chance) AS (
    -- The exact distribution of the sum, built by giving one rank after another either sign.
    SELECT pattern, 0, CAST(0 AS BIGINT), CAST(1 AS DOUBLE) FROM patterns
    UNION ALL
    SELECT pattern, step + 1, total + positive * ranks[step + 1], sum(chance) / 2
    FROM chances JOIN patterns USING (pattern) CROSS JOIN range(2) signs(positive)
    WHERE step < len(ranks)
    GROUP BY 1, 2, 3
), tails AS (
    SELECT pattern, total, sum(chance) OVER (PARTITION BY pattern ORDER BY total) AS tail
    FROM chances JOIN patterns USING (pattern)
    WHERE step = len(ranks)
)
SELECT sums.* EXCLUDE (w, z, ranks), w AS w_statistic,
    CASE WHEN tail IS NULL THEN z_test_p(z) ELSE least(2 * tail, 1) END AS p_value
FROM sums LEFT JOIN tails ON pattern = array_to_string(ranks, ' ') AND total = 2 * w;

-- Wilcoxon's signed-rank test of one figure between two methods on the same records. Each pair of methods stands in both orders.
CREATE OR REPLACE VIEW method_comparison AS
SELECT cohort, signal, scope, phase,
    figure, -- A column of the agreement view, such as f1_pct, or an HRV metric's absolute error against the reference, such as rmssd_ms_error.
    method,
    other_method, -- The method that it is compared with.
    pair_count, -- Records, or occurrences of the phase, in which both methods have the figure.
    median_value, -- The method's median over those, in the figure's unit.
    other_median_value, -- The other method's median over those.
    median_difference, -- Median of the method's figure minus the other's.
    higher_count, -- Pairs in which the method's figure is the higher.
    lower_count, -- Pairs in which it is the lower. Equal pairs are left out of the test.
    w_statistic, -- The smaller of the two sums of ranks. NULL if all pairs are equal.
    p_value -- Two-sided p, not adjusted for multiple tests: exact up to 50 unequal pairs, or 13 with tied ranks; else by the normal approximation.
FROM compare_methods(NULL, NULL);
