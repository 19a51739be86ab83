-- The HRV of whole records as it stood after two runs. With no runs given, each cohort's latest and the one before.
WITH bounds AS (
    SELECT cohort, coalesce($earlier, max(run_number) - 1) AS earlier, coalesce($later, max(run_number)) AS later
    FROM _store.runs
    WHERE cohort = coalesce($cohort, cohort)
    GROUP BY cohort
), versions AS (
    SELECT cohort, record,
        max(run_number) FILTER (run_number <= earlier) AS earlier,
        max(run_number) FILTER (run_number <= later) AS later
    FROM _store.history JOIN bounds USING (cohort)
    WHERE metric IS NULL
    GROUP BY cohort, record
), pairs AS (
    SELECT cohort, record, signal, method, metric,
        max(value) FILTER (run_number = earlier) AS before,
        max(value) FILTER (run_number = later) AS after,
        count(before) OVER result AS had,
        count(after) OVER result AS has
    FROM _store.history JOIN versions USING (cohort, record)
    WHERE metric IS NOT NULL AND earlier IS DISTINCT FROM later AND run_number IN (earlier, later)
    GROUP BY cohort, record, signal, method, metric
    WINDOW result AS (PARTITION BY cohort, record, signal, method)
), changes AS (
    SELECT *, list_position(['mean_hr_bpm', 'sdnn_ms', 'rmssd_ms', 'lf_ms2', 'hf_ms2'], metric) AS headline
    FROM pairs
    WHERE coalesce(abs(after - before) > 1e-9 * greatest(abs(before), 1), true)
)
SELECT cohort, record, signal, method,
    CASE WHEN had = 0 THEN 'added' WHEN has = 0 THEN 'removed' ELSE 'changed' END AS result,
    metric, round(before, 4) AS before, round(after, 4) AS after, round(after - before, 4) AS change,
    round(100 * (after - before) / nullif(abs(before), 0), 2) AS change_pct
FROM changes
QUALIFY $every_metric OR headline IS NOT NULL OR count(headline) OVER (PARTITION BY cohort, record, signal, method) = 0
ORDER BY result = 'changed' DESC, cohort, record, signal, method, headline, metric
