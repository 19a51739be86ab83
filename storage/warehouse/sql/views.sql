-- Each view takes its description and its columns' from the table of its name, unless it has its own.
-- {label} and {reason} become the expressions that spell out the stored codes.

CREATE OR REPLACE VIEW schema_version AS SELECT * FROM _store.schema_version;

CREATE OR REPLACE VIEW runs AS SELECT * FROM _store.runs;

CREATE OR REPLACE VIEW records AS
SELECT * EXCLUDE (root, files, events, notes, beats_key, edits_key, hrv_key, retry) FROM _store.records;

CREATE OR REPLACE VIEW skipped_files AS SELECT * FROM _store.skipped_files;

CREATE OR REPLACE VIEW edits AS SELECT * EXCLUDE (root) FROM _store.edits;

CREATE OR REPLACE VIEW signals AS
SELECT s.* EXCLUDE (signal_id, method_rank, reference, same_clock), r.stale
FROM _store.signals s JOIN _store.records r USING (cohort, record)
WHERE s.method_rank IS NOT NULL;

CREATE OR REPLACE VIEW beats AS
SELECT cohort, record, signal, method, time_s, {label} AS label
FROM _store.beats JOIN _store.signals USING (signal_id)
WHERE method_rank IS NOT NULL;

CREATE OR REPLACE VIEW intervals AS
SELECT cohort, record, signal, method, start_s, end_s, ibi_ms, quality,
    i.reason = 0 AS kept, -- Whether it counts for heart rate variability.
    {reason} AS reason, noise_ms, corrected
FROM _store.intervals i JOIN _store.signals USING (signal_id)
WHERE method_rank IS NOT NULL;

-- The intervals that methods are judged against. A strap's times are on its own clock; add the agreement view's offset_s.
CREATE OR REPLACE VIEW reference_intervals AS
SELECT cohort, record, reference, start_s, end_s, ibi_ms,
    i.reason = 0 AS kept, -- Whether it runs from one normal beat to another.
    {reason} AS reason -- Why not, as in the intervals view.
FROM _store.intervals i JOIN _store.signals USING (signal_id)
WHERE reference IS NOT NULL;

CREATE OR REPLACE VIEW hrv AS
SELECT s.cohort, s.record, s.signal, s.method, h.* EXCLUDE (signal_id),
    r.started_at + to_microseconds(CAST(h.start_s * 1e6 AS BIGINT)) AS clock_time, -- Clock time of the scope's start. NULL if the file has none.
    s.edited, r.stale, s.run_id
FROM _store.hrv h JOIN _store.signals s USING (signal_id) JOIN _store.records r USING (cohort, record);

CREATE OR REPLACE VIEW agreement AS
SELECT s.cohort, s.record, s.signal, s.method, a.* EXCLUDE (signal_id)
FROM _store.agreement a JOIN _store.signals s USING (signal_id);

CREATE OR REPLACE VIEW agreement_hrv AS
SELECT s.cohort, s.record, s.signal, s.method, a.* EXCLUDE (signal_id)
FROM _store.agreement_hrv a JOIN _store.signals s USING (signal_id);

-- One row of a cohort's participants table, with that table's own columns.
CREATE OR REPLACE VIEW participants AS
SELECT p.cohort, p.subject,
    coalesce(r.record_count, 0) AS record_count, -- Records of this subject; 0 if the row matches none.
    p.* EXCLUDE (cohort, subject)
FROM _store.participants p
LEFT JOIN (SELECT cohort, subject, count(*) AS record_count FROM _store.records GROUP BY ALL) r USING (cohort, subject);

-- One row per record and signal: the whole record's HRV by the cohort's first method, and the participant's columns.
CREATE OR REPLACE VIEW summary AS
SELECT s.cohort, s.record, s.signal, s.method, r.subject, r.session, s.status, s.message, r.duration_s, r.started_at,
    s.discarded_ratio, h.* EXCLUDE (signal_id, scope, phase, start_s, end_s), s.edited, r.stale, r.missing, s.run_id,
    p.* EXCLUDE (cohort, subject)
FROM _store.signals s
JOIN _store.records r USING (cohort, record)
LEFT JOIN (SELECT * FROM _store.hrv WHERE scope = 'record') h USING (signal_id)
LEFT JOIN _store.participants p ON p.cohort = r.cohort AND p.subject = r.subject
WHERE s.method_rank = 0;
