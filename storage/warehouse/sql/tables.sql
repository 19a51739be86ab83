-- The version of the warehouse's format.
CREATE TABLE _store.schema_version (
    version INTEGER NOT NULL -- Raised whenever tables or views change. An older warehouse is migrated by the next run.
);

-- One pass over one cohort.
CREATE TABLE _store.runs (
    run_id VARCHAR NOT NULL, -- Name of the run: its start in UTC and a random suffix.
    run_number INTEGER NOT NULL, -- Position among the warehouse's runs, from 1.
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    source VARCHAR NOT NULL, -- The folder or bucket prefix that was listed.
    status VARCHAR NOT NULL, -- completed, some_failed, or interrupted (its finished records were stored by the next run).
    version VARCHAR NOT NULL, -- Version of beatlake.
    settings VARCHAR NOT NULL, -- Every setting that changes results, defaults and each method's version included, as JSON.
    started_at TIMESTAMP NOT NULL, -- Start of the run, UTC.
    finished_at TIMESTAMP, -- End of its processing, UTC. NULL if it was interrupted.
    records_listed INTEGER NOT NULL, -- Records found in the source.
    records_unchanged INTEGER NOT NULL, -- Records that needed no work.
    records_ok INTEGER NOT NULL, -- Records processed with status ok.
    records_unusable INTEGER NOT NULL, -- Records processed with status unusable.
    records_failed INTEGER NOT NULL, -- Records that failed in this run.
    records_missing INTEGER NOT NULL, -- Stored records that the listing no longer showed.
    files_skipped INTEGER NOT NULL, -- Files that belong to no record.
    flow_run_id VARCHAR -- The run's id in Prefect.
);

-- One recording, and what became of it.
CREATE TABLE _store.records (
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    record VARCHAR NOT NULL, -- The record's path inside the source, without extension.
    subject VARCHAR, -- Who was recorded, from the record's name.
    session VARCHAR, -- The session, from the record's name.
    status VARCHAR NOT NULL, -- ok, unusable (read, but the first method that applies found no heartbeat in any signal) or failed (not read or not analysed).
    message VARCHAR, -- Why it is unusable or failed; otherwise anything worth knowing about how it was read.
    stale BOOLEAN, -- Reprocessing failed, so the results are those of an earlier run.
    missing BOOLEAN, -- The source no longer lists it. Its results stay until a run with --prune.
    format VARCHAR, -- Format of its files.
    duration_s DOUBLE, -- Length of the recording, s.
    started_at TIMESTAMP, -- Clock time of the first sample. NULL if the file has none; the date is 1900-01-01 if it has only a time of day.
    utc_offset_min INTEGER, -- How far that clock is ahead of UTC, minutes. NULL if the file does not say.
    source VARCHAR NOT NULL, -- Path or URL of its main file.
    fingerprint VARCHAR NOT NULL, -- Hash of the names, sizes and ETags or modification times of its files.
    run_id VARCHAR NOT NULL, -- The run that last processed it.
    root VARCHAR NOT NULL, -- The folder or prefix that its files' paths start from.
    files VARCHAR NOT NULL, -- Path, size and version of each file, as JSON.
    events VARCHAR, -- The phases that its own files give, as JSON.
    notes VARCHAR, -- What the reader had to say.
    beats_key VARCHAR NOT NULL, -- Hash of the settings that its beats depend on.
    edits_key VARCHAR NOT NULL, -- Hash of its edits.
    hrv_key VARCHAR NOT NULL, -- Hash of the settings that turn its beats into HRV and agreement.
    retry BOOLEAN -- It failed for a cause outside its files, so the next run tries again.
);

-- One method's result on one signal of a record.
CREATE TABLE _store.signals (
    signal_id BIGINT NOT NULL, -- What the other tables' rows point to.
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    record VARCHAR NOT NULL, -- The record's path inside the source, without extension.
    signal VARCHAR NOT NULL, -- ppg, ecg or rr.
    method VARCHAR NOT NULL, -- The method that found the beats.
    method_version INTEGER, -- Raised whenever the method's results change.
    status VARCHAR NOT NULL, -- ok, unusable (no heartbeat was found) or not_applicable (the method is not for this signal or rate).
    message VARCHAR, -- Why it is not ok; otherwise which edits found nothing to change.
    channel VARCHAR, -- The channel that was used, or several joined by +.
    polarity INTEGER, -- -1 if the method turned the signal over, else 1.
    fs_hz DOUBLE, -- Sampling rate of the recording, Hz; the mean rate if its samples are unevenly timed.
    fs_source VARCHAR, -- Where the rate came from: header, timestamps or user.
    signal_inferred BOOLEAN, -- The channel's name did not tell what it is, so it was recognised from the data.
    beat_count INTEGER, -- Beats, of any label.
    discarded_ratio DOUBLE, -- Share of the intervals that are not kept, 0 to 1.
    edited BOOLEAN, -- The cohort's table of edits has rows for this signal.
    fingerprint VARCHAR, -- The fingerprint that the record's files had when this result was made.
    run_id VARCHAR NOT NULL, -- The run that made this result.
    method_rank INTEGER, -- Position in the cohort's methods, from 0. NULL for beats that serve only as a reference.
    reference VARCHAR, -- Kind of reference: ecg (the record's own), annotations, or rr (a chest strap).
    same_clock BOOLEAN -- Whether a reference's times are on the record's clock.
);

-- One beat.
CREATE TABLE _store.beats (
    signal_id BIGINT NOT NULL, -- The record, signal and method that the row belongs to.
    time_s DOUBLE NOT NULL, -- Time of the beat, in seconds from the record's first sample.
    label UTINYINT NOT NULL -- normal, ectopic (early or of another shape), inferred (placed from the rate track, not seen), doubtful (seen in noise), paced, or added (by an edit).
);

-- The time from one beat to the next. Rejected intervals stay, with their reason. None spans a gap in the recording.
CREATE TABLE _store.intervals (
    signal_id BIGINT NOT NULL, -- The record, signal and method that the row belongs to.
    start_s DOUBLE NOT NULL, -- Time of its first beat, in seconds from the record's first sample.
    end_s DOUBLE NOT NULL, -- Time of its second beat, in seconds from the record's first sample.
    ibi_ms DOUBLE NOT NULL, -- Its length, ms. A method that fuses or corrects intervals may give another value than end_s - start_s.
    quality DOUBLE, -- The method's own measure, from 0 to 1. NULL if it has none.
    reason UTINYINT NOT NULL, -- Why it is not kept: ectopic, inferred, low_quality, motion, clipped, out_of_range, outlier, missed_beat, extra_beat, irregular_rhythm, near_gap, paced, imprecise (real beats, timed too roughly), device (the file marks it) or excluded (by an edit). NULL if kept.
    noise_ms DOUBLE, -- Estimated standard deviation of the timing error of one of its beats, ms. NULL if the method gives no estimate.
    corrected BOOLEAN NOT NULL -- The method replaced the measured value.
);

-- The HRV of whole records as each run left it, from which `beatlake diff` works.
CREATE TABLE _store.history (
    run_number INTEGER NOT NULL, -- The run that processed or removed the record.
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    record VARCHAR NOT NULL, -- Name of the record.
    signal VARCHAR, -- NULL, like the columns after it, in the one row that only says that the record changed.
    method VARCHAR, -- The method.
    metric VARCHAR, -- A column of the hrv view.
    value DOUBLE -- Its value.
);

-- The participants tables, as text. Their typed form is rebuilt from these cells at each run.
CREATE TABLE _store.participant_cells (
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    root VARCHAR NOT NULL, -- The source that the table belongs to.
    subject VARCHAR NOT NULL, -- The row.
    name VARCHAR, -- The column. NULL in the one cell that only says that the row exists.
    value VARCHAR -- The cell.
);

-- One row of a cohort's table of edits, as its latest run read it.
CREATE TABLE _store.edits (
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    root VARCHAR NOT NULL, -- The source that the table belongs to.
    record VARCHAR NOT NULL, -- The record's path inside the source, without extension.
    signal VARCHAR, -- ppg, ecg or rr. NULL for every signal of the record.
    action VARCHAR NOT NULL, -- exclude (a stretch), add (a beat) or remove (a beat, or all in a stretch).
    start_s DOUBLE NOT NULL, -- The beat, or the stretch's start, in seconds from the record's first sample.
    end_s DOUBLE NOT NULL -- The stretch's end. For a single beat it equals start_s.
);

-- A file that the latest listing of a source showed, and that belongs to no record.
CREATE TABLE _store.skipped_files (
    cohort VARCHAR NOT NULL, -- Name of the cohort.
    root VARCHAR NOT NULL, -- The folder or prefix that the path starts from.
    path VARCHAR NOT NULL, -- The file's path inside the source.
    reason VARCHAR NOT NULL -- Why it is not a record.
);
