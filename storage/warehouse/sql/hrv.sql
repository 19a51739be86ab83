-- Heart rate variability of a record, a window or a phase. NN is a kept interval, and a difference is NN minus the NN that touches it before.
CREATE TABLE _store.hrv (
    signal_id BIGINT NOT NULL, -- The record, signal and method that the row belongs to.
    scope VARCHAR NOT NULL, -- What the row covers: record, window or phase. An interval belongs to the scope that holds its end.
    phase VARCHAR, -- Name of the phase. NULL for other scopes.
    start_s DOUBLE NOT NULL, -- Start of the scope, in seconds from the record's first sample.
    end_s DOUBLE NOT NULL, -- End of the scope, in seconds from the record's first sample. The last window ends with the record.
    coverage DOUBLE NOT NULL, -- Share of the scope's time that lies in kept intervals, before any correction, 0 to 1.
    interval_count INTEGER NOT NULL, -- Intervals in the scope, kept or not.
    nn_count INTEGER NOT NULL, -- NN intervals from which variability is computed.
    difference_count INTEGER NOT NULL, -- Differences from which RMSSD and its kin are computed.
    mean_hr_bpm DOUBLE, -- Mean heart rate, beats per minute: 60000 / mean of the intervals that are kept, ectopic, irregular, paced, imprecise or inferred.
    min_hr_bpm DOUBLE, -- Lowest rate over five consecutive intervals of those in mean_hr_bpm, beats per minute.
    max_hr_bpm DOUBLE, -- Highest rate over five consecutive intervals of those in mean_hr_bpm, beats per minute.
    mean_ibi_ms DOUBLE, -- Mean of NN, ms. Never detrended.
    sd_hr_bpm DOUBLE, -- Standard deviation (n - 1) of 60000 / NN, beats per minute.
    sdnn_ms DOUBLE, -- Standard deviation (n - 1) of NN, ms.
    rmssd_ms DOUBLE, -- Root of the mean squared difference, ms.
    sdsd_ms DOUBLE, -- Standard deviation (n - 1) of the differences, ms.
    pnn20_pct DOUBLE, -- Differences larger than 20 ms in magnitude, % of all differences.
    pnn50_pct DOUBLE, -- Differences larger than 50 ms in magnitude, % of all differences.
    sdann_ms DOUBLE, -- Standard deviation (n - 1) of the mean NN of the 5 min segments, ms. Never detrended. Defined only for scopes of 10 min or more.
    sdnn_index_ms DOUBLE, -- Mean of the SDNN of the 5 min segments, ms. Defined only for scopes of 10 min or more.
    triangular_index DOUBLE, -- Number of NN / height of their histogram, in bins of 1/128 s. No unit.
    tinn_ms DOUBLE, -- Base of the triangle that fits that histogram best by least squares, ms.
    stress_index DOUBLE, -- Root of Baevsky's index: sqrt(% of NN in the fullest 50 ms bin / (2 * median NN in s * range of NN in s)).
    vlf_ms2 DOUBLE, -- Power of NN in the very low frequency band (by default 0 to 0.04 Hz), ms².
    lf_ms2 DOUBLE, -- Power of NN in the low frequency band (by default 0.04 to 0.15 Hz), ms².
    hf_ms2 DOUBLE, -- Power of NN in the high frequency band (by default 0.15 to 0.4 Hz), ms².
    total_power_ms2 DOUBLE, -- VLF + LF + HF, ms².
    lf_nu DOUBLE, -- LF in normalised units: 100 * LF / (LF + HF).
    hf_nu DOUBLE, -- HF in normalised units: 100 * HF / (LF + HF).
    lf_hf_ratio DOUBLE, -- LF / HF. No unit.
    vlf_peak_hz DOUBLE, -- Frequency of the highest density in the VLF band, Hz.
    lf_peak_hz DOUBLE, -- Frequency of the highest density in the LF band, Hz.
    hf_peak_hz DOUBLE, -- Frequency of the highest density in the HF band, Hz.
    sd1_ms DOUBLE, -- Width of the Poincaré plot: SDSD / sqrt(2), ms.
    sd2_ms DOUBLE, -- Length of the Poincaré plot: standard deviation (n - 1) of the sum of two touching NN / sqrt(2), ms.
    sampen DOUBLE, -- Sample entropy: -ln(share of the matches of 2 touching NN that still match at the third), within 0.2 SDNN. No unit.
    apen DOUBLE, -- Approximate entropy: mean ln(share of runs of 2 touching NN that match one) minus the same for runs of 3, within 0.2 SDNN. No unit.
    dfa_alpha1 DOUBLE, -- Slope of log detrended fluctuation on log box size, for short boxes (by default 4 to 16 beats). No unit.
    dfa_alpha2 DOUBLE, -- The same slope for long boxes (by default 16 to 64 beats). No unit.
    timing_noise_ms DOUBLE, -- Estimated error in the time of one beat: root mean square over NN, ms. NULL if the method gives no estimate.
    ectopic_share DOUBLE, -- Share of the intervals that begin or end at an ectopic beat, 0 to 1.
    inferred_share DOUBLE, -- Share of the intervals that begin or end at a beat placed from the rate track, 0 to 1.
    irregular_share DOUBLE, -- Share of the intervals that lie in a sustained irregular rhythm, 0 to 1. It is no diagnosis.
    corrected_share DOUBLE, -- Share of NN whose value the method or the correction setting replaced, 0 to 1.
    spectrum_coverage DOUBLE, -- Share of the scope's time from which the lowest band that is given was estimated, 0 to 1.
    bridged_share DOUBLE, -- Share of that time that lies in short gaps, which the spectrum bridges, 0 to 1.
    spectrum VARCHAR NOT NULL, -- Estimator of the spectrum: welch, lomb-scargle or autoregressive.
    detrended BOOLEAN NOT NULL, -- Whether the slow trend was taken out of NN first. A detrended SDNN is smaller, and not comparable with a plain one.
    reason VARCHAR -- Which metrics are NULL and why, as "metrics: cause", joined by "; ". NULL if nothing is withheld.
);
