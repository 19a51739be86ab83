-- Apply one staged run. Its rows are in the views staged_*, and the variables say which run it is.
-- publish.py fills in the parts in braces from the declared tables and measures.

CREATE OR REPLACE TEMP TABLE failed AS SELECT * FROM staged_records WHERE status = 'failed';

-- The records whose stored results go: those processed anew, and with --prune those that vanished.
CREATE OR REPLACE TEMP TABLE replaced AS
SELECT cohort, record FROM staged_records WHERE status <> 'failed'
UNION
SELECT cohort, record FROM staged_listing WHERE missing AND getvariable('prune');

CREATE OR REPLACE TEMP TABLE outdated AS SELECT signal_id FROM _store.signals SEMI JOIN replaced USING (cohort, record);

{delete_signal_rows}
DELETE FROM _store.records r USING replaced x WHERE r.cohort = x.cohort AND r.record = x.record;

-- Ids only grow, so each signal's rows lie together and a query for one record skips the rest.
{insert_signal_rows}

-- A record that fails keeps its earlier results, marked stale.
UPDATE _store.records r
SET status = f.status, message = f.message, retry = f.retry, run_id = f.run_id, source = f.source, root = f.root,
    format = f.format, files = f.files, fingerprint = f.fingerprint, beats_key = f.beats_key, edits_key = f.edits_key,
    hrv_key = f.hrv_key, stale = r.stale OR r.status <> 'failed'
FROM failed f
WHERE r.cohort = f.cohort AND r.record = f.record;

INSERT INTO _store.records BY NAME
SELECT * REPLACE (false AS stale, false AS missing) FROM staged_records ANTI JOIN _store.records USING (cohort, record);

UPDATE _store.records r SET missing = true
FROM staged_listing l
WHERE r.cohort = l.cohort AND r.record = l.record AND l.missing;

UPDATE _store.records r SET missing = false, subject = l.subject, session = l.session, root = l.root, source = l.source
FROM staged_listing l
WHERE r.cohort = l.cohort AND r.record = l.record AND NOT l.missing;

INSERT INTO _store.history BY NAME SELECT getvariable('run_number') AS run_number, cohort, record FROM replaced;

INSERT INTO _store.history BY NAME
SELECT getvariable('run_number') AS run_number, cohort, record, signal, method, metric, value
FROM (
    UNPIVOT (
        SELECT cohort, record, signal, method, {tracked_columns}
        FROM _store.hrv JOIN _store.signals USING (signal_id)
        WHERE scope = 'record' AND signal_id >= getvariable('first_id')
    ) ON COLUMNS(* EXCLUDE (cohort, record, signal, method)) INTO NAME metric VALUE value
);

CREATE OR REPLACE TEMP TABLE listed AS SELECT DISTINCT cohort, root FROM staged_listing WHERE NOT missing;

DELETE FROM _store.participant_cells p USING listed l WHERE p.cohort = l.cohort AND p.root = l.root;
DELETE FROM _store.participant_cells p USING (SELECT DISTINCT cohort, subject FROM staged_participant_cells) n
WHERE p.cohort = n.cohort AND p.subject = n.subject;
INSERT INTO _store.participant_cells BY NAME FROM staged_participant_cells;

DELETE FROM _store.edits e USING listed l WHERE e.cohort = l.cohort AND e.root = l.root;
INSERT INTO _store.edits BY NAME FROM staged_edits;

DELETE FROM _store.skipped_files s USING listed l
WHERE s.cohort = l.cohort AND s.root = l.root AND getvariable('whole_source');
INSERT INTO _store.skipped_files BY NAME FROM staged_skipped_files;

INSERT INTO _store.runs BY NAME
SELECT * REPLACE (
    getvariable('run_number') AS run_number,
    (SELECT count(*) FROM staged_records WHERE status = 'ok') AS records_ok,
    (SELECT count(*) FROM staged_records WHERE status = 'unusable') AS records_unusable,
    (SELECT count(*) FROM failed) AS records_failed
) FROM staged_runs;
