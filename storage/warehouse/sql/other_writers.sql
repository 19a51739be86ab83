-- What other writers have stored since the staged run was planned.

CREATE OR REPLACE TEMP TABLE unseen_runs AS
SELECT r.run_id, r.run_number, r.cohort = s.cohort AS same_cohort, r.source = s.source AS same_source,
    r.started_at > s.started_at AS later, (r.inputs ->> 'paths') = '[]' AS whole_source
FROM _store.runs r, staged_runs s
WHERE r.run_number > getvariable('seen');

-- A later run has processed or removed these records since, and what it did stays.
CREATE OR REPLACE TEMP TABLE overtaken AS
SELECT record FROM _store.history JOIN unseen_runs USING (run_number) WHERE metric IS NULL AND same_cohort AND later;

-- A later run has listed the source and read its tables, so those stay too.
SET VARIABLE latest_tables = NOT EXISTS (FROM unseen_runs WHERE same_cohort AND same_source AND later);
SET VARIABLE latest_listing = NOT EXISTS (FROM unseen_runs WHERE same_cohort AND same_source AND later AND whole_source);
