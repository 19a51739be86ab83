-- A method's beats and intervals against a reference, for a record or a phase, over the time that both cover.
CREATE TABLE _store.agreement (
    signal_id BIGINT NOT NULL, -- The record, signal and method that the row belongs to.
    scope VARCHAR NOT NULL, -- What the row covers: record or phase.
    phase VARCHAR, -- Name of the phase. NULL for the record.
    start_s DOUBLE NOT NULL, -- Start of the scope, in seconds from the record's first sample.
    end_s DOUBLE NOT NULL, -- End of the scope, in seconds from the record's first sample.
    reference VARCHAR NOT NULL, -- Kind of reference: ecg (the record's own), annotations, or rr (a chest strap).
    compared_s DOUBLE, -- Time in the scope that the reference covers, s. Beats outside it are not judged.
    offset_s DOUBLE, -- Shift added to the reference's times to align it, s: the pulse's delay, or the start of a strap on the record's clock.
    true_positives INTEGER, -- TP: beats paired one to one with a reference beat within 150 ms, after that shift.
    false_positives INTEGER, -- FP: beats with no reference beat.
    false_negatives INTEGER, -- FN: reference beats with no beat.
    sensitivity_pct DOUBLE, -- 100 * TP / (TP + FN), %.
    ppv_pct DOUBLE, -- Positive predictive value: 100 * TP / (TP + FP), %.
    f1_pct DOUBLE, -- 100 * 2 TP / (2 TP + FP + FN), %.
    accuracy_pct DOUBLE, -- 100 * TP / (TP + FP + FN), %.
    error_rate_pct DOUBLE, -- Error detection rate: 100 * (FP + FN) / (TP + FN), %.
    delay_ms DOUBLE, -- Median time from a reference beat to its paired beat, before the shift, ms. NULL for a strap, whose clock is unknown.
    jitter_ms DOUBLE, -- Standard deviation (n - 1) of that time, ms.
    nn_coverage DOUBLE, -- Share of the reference's kept intervals that a kept interval stands for, 0 to 1.
    kept_count INTEGER, -- Kept intervals compared, each with the reference interval that holds its middle.
    kept_mae_ms DOUBLE, -- Mean of abs(interval - reference) over kept intervals, ms.
    kept_mape_pct DOUBLE, -- Mean of 100 * abs(interval - reference) / reference over kept intervals, %.
    kept_rmse_ms DOUBLE, -- Root of the mean of (interval - reference)² over kept intervals, ms.
    kept_correlation DOUBLE, -- Pearson's r between kept intervals and their references.
    all_count INTEGER, -- Intervals compared, kept or not.
    all_mae_ms DOUBLE, -- As kept_mae_ms, over all intervals, ms.
    all_mape_pct DOUBLE, -- As kept_mape_pct, over all intervals, %.
    all_rmse_ms DOUBLE, -- As kept_rmse_ms, over all intervals, ms.
    all_correlation DOUBLE, -- As kept_correlation, over all intervals.
    average_count INTEGER, -- 5 s averages compared: the mean of the intervals that count for mean_hr_bpm against the same mean of the reference.
    average_mae_ms DOUBLE, -- As kept_mae_ms, over 5 s averages, ms.
    average_mape_pct DOUBLE, -- As kept_mape_pct, over 5 s averages, %.
    average_rmse_ms DOUBLE, -- As kept_rmse_ms, over 5 s averages, ms.
    average_correlation DOUBLE, -- As kept_correlation, over 5 s averages.
    reason VARCHAR -- Why figures are NULL. NULL if the comparison was made in full.
);

-- Each HRV metric beside the reference's, both computed with the cohort's settings over the time that both cover.
CREATE TABLE _store.agreement_hrv (
    signal_id BIGINT NOT NULL, -- The record, signal and method that the row belongs to.
    scope VARCHAR NOT NULL, -- What the row covers: record or phase.
    phase VARCHAR, -- Name of the phase. NULL for the record.
    start_s DOUBLE NOT NULL, -- Start of the scope, as in the agreement view, s.
    metric VARCHAR NOT NULL, -- Name of a column of the hrv view, such as rmssd_ms. A metric that both sides withhold has no row.
    value DOUBLE, -- The method's value, in the metric's unit. NULL if withheld.
    reference_value DOUBLE -- The reference's value, in the metric's unit. NULL if withheld.
);
