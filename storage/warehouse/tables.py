"""The tables of the private `_store` schema. Creation, migration, staging and the columns page follow from them.

A column or table that is added here reaches an older warehouse at its next run. A table whose first column is
`_SIGNAL_ID` holds results of one signal: they are replaced with that signal's, and get a view of the same name.
"""

from dataclasses import dataclass

from beatlake.analysis.agreement.columns import AGREEMENT_COLUMNS, AGREEMENT_HRV_COLUMNS
from beatlake.analysis.columns import Column
from beatlake.analysis.episodes import EPISODE_COLUMNS
from beatlake.analysis.measures import HRV_COLUMNS

_SIGNAL_ID = Column("signal_id", "The record, signal and method that the row belongs to.", "BIGINT", required=True)
_COHORT = Column("cohort", "Name of the cohort.", "VARCHAR", required=True)
_RECORD = Column("record", "The record's path inside the source, without extension.", "VARCHAR", required=True)


@dataclass(frozen=True)
class Table:
    name: str
    comment: str  # what one row is
    columns: tuple[Column, ...]

    @property
    def types(self) -> dict[str, str]:
        """The SQL type of each column, in order."""
        return {column.name: column.type for column in self.columns}

    @property
    def per_signal(self) -> bool:
        """Whether its rows belong to a row of `signals`."""
        return self.columns[0] is _SIGNAL_ID


TABLES = (
    Table(
        "schema_version",
        "The version of the warehouse's format.",
        (
            Column(
                "version",
                "Raised whenever tables or views change. An older warehouse is migrated by the next run.",
                "INTEGER",
                required=True,
            ),
        ),
    ),
    Table(
        "runs",
        "One pass over one cohort.",
        (
            Column("run_id", "Name of the run: its start in UTC and a random suffix.", "VARCHAR", required=True),
            Column("run_number", "Position among the warehouse's runs, from 1.", "INTEGER", required=True),
            _COHORT,
            Column("source", "The folder or bucket prefix that was listed.", "VARCHAR", required=True),
            Column(
                "status",
                "completed, some_failed, or interrupted (its finished records were stored by the next run).",
                "VARCHAR",
                required=True,
            ),
            Column("version", "Version of beatlake.", "VARCHAR", required=True),
            Column(
                "settings",
                "Every setting that changes results, defaults and each method's version included, as JSON.",
                "VARCHAR",
                required=True,
            ),
            Column("started_at", "Start of the run, UTC.", "TIMESTAMP", required=True),
            Column("finished_at", "End of its processing, UTC. NULL if it was interrupted.", "TIMESTAMP"),
            Column("records_listed", "Records found in the source.", "INTEGER", required=True),
            Column("records_unchanged", "Records that needed no work.", "INTEGER", required=True),
            Column("records_ok", "Records processed with status ok.", "INTEGER", required=True),
            Column("records_unusable", "Records processed with status unusable.", "INTEGER", required=True),
            Column("records_failed", "Records that failed in this run.", "INTEGER", required=True),
            Column("records_missing", "Stored records that the listing no longer showed.", "INTEGER", required=True),
            Column("files_skipped", "Files that belong to no record.", "INTEGER", required=True),
            Column("flow_run_id", "The run's id in Prefect.", "VARCHAR"),
        ),
    ),
    Table(
        "records",
        "One recording, and what became of it.",
        (
            _COHORT,
            _RECORD,
            Column("subject", "Who was recorded, from the record's name.", "VARCHAR"),
            Column("session", "The session, from the record's name.", "VARCHAR"),
            Column(
                "status",
                "ok, unusable (read, but the first method that applies found no heartbeat in any signal) or failed "
                "(not read or not analysed).",
                "VARCHAR",
                required=True,
            ),
            Column(
                "message",
                "Why it is unusable or failed; otherwise anything worth knowing about how it was read.",
                "VARCHAR",
            ),
            Column("stale", "Reprocessing failed, so the results are those of an earlier run.", "BOOLEAN"),
            Column("missing", "The source no longer lists it. Its results stay until a run with --prune.", "BOOLEAN"),
            Column("format", "Format of its files.", "VARCHAR"),
            Column("duration_s", "Length of the recording, s."),
            Column(
                "started_at",
                "Clock time of the first sample. NULL if the file has none; the date is 1900-01-01 if it has only a "
                "time of day.",
                "TIMESTAMP",
            ),
            Column(
                "utc_offset_min",
                "How far that clock is ahead of UTC, minutes. NULL if the file does not say.",
                "INTEGER",
            ),
            Column("source", "Path or URL of its main file.", "VARCHAR", required=True),
            Column(
                "fingerprint",
                "Hash of the names, sizes and ETags or modification times of its files.",
                "VARCHAR",
                required=True,
            ),
            Column("run_id", "The run that last processed it.", "VARCHAR", required=True),
            Column("root", "The folder or prefix that its files' paths start from.", "VARCHAR", required=True),
            Column("files", "Path, size and version of each file, as JSON.", "VARCHAR", required=True),
            Column("events", "The phases that its own files give, as JSON.", "VARCHAR"),
            Column("notes", "What the reader had to say.", "VARCHAR"),
            Column("beats_key", "Hash of the settings that its beats depend on.", "VARCHAR", required=True),
            Column("edits_key", "Hash of its edits.", "VARCHAR", required=True),
            Column(
                "hrv_key", "Hash of the settings that turn its beats into HRV and agreement.", "VARCHAR", required=True
            ),
            Column("retry", "It failed for a cause outside its files, so the next run tries again.", "BOOLEAN"),
        ),
    ),
    Table(
        "signals",
        "One method's result on one signal of a record.",
        (
            Column("signal_id", "What the other tables' rows point to.", "BIGINT", required=True),
            _COHORT,
            _RECORD,
            Column("signal", "ppg, ecg or rr.", "VARCHAR", required=True),
            Column("method", "The method that found the beats.", "VARCHAR", required=True),
            Column("method_version", "Raised whenever the method's results change.", "INTEGER"),
            Column(
                "status",
                "ok, unusable (no heartbeat was found within hr_range_bpm) or not_applicable (the method is not for "
                "this signal or rate).",
                "VARCHAR",
                required=True,
            ),
            Column(
                "message",
                "Why it is not ok; otherwise that many intervals are outside hr_range_bpm, or which edits found "
                "nothing to change.",
                "VARCHAR",
            ),
            Column("channel", "The channel that was used, or several joined by +.", "VARCHAR"),
            Column("polarity", "-1 if the method turned the signal over, else 1.", "INTEGER"),
            Column("fs_hz", "Sampling rate of the recording, Hz; the mean rate if its samples are unevenly timed."),
            Column("fs_source", "Where the rate came from: header, timestamps or user.", "VARCHAR"),
            Column(
                "signal_inferred",
                "The channel's name did not tell what it is, so it was recognised from the data.",
                "BOOLEAN",
            ),
            Column("beat_count", "Beats, of any label.", "INTEGER"),
            Column("discarded_ratio", "Share of the intervals that are not kept, 0 to 1."),
            Column("edited", "The cohort's table of edits has rows for this signal.", "BOOLEAN"),
            Column("fingerprint", "The fingerprint that the record's files had when this result was made.", "VARCHAR"),
            Column("run_id", "The run that made this result.", "VARCHAR", required=True),
            Column(
                "method_rank",
                "Position in the cohort's methods, from 0. NULL for beats that serve only as a reference.",
                "INTEGER",
            ),
            Column(
                "reference", "Kind of reference: ecg (the record's own), annotations, or rr (a chest strap).", "VARCHAR"
            ),
            Column("same_clock", "Whether a reference's times are on the record's clock.", "BOOLEAN"),
        ),
    ),
    Table(
        "beats",
        "One beat.",
        (
            _SIGNAL_ID,
            Column("time_s", "Time of the beat, in seconds from the record's first sample.", required=True),
            Column(
                "label",
                "normal, ectopic (early or of another shape), inferred (placed from the rate track, not seen), "
                "doubtful (seen in noise), paced, or added (by an edit).",
                "UTINYINT",
                required=True,
            ),
        ),
    ),
    Table(
        "intervals",
        "The time from one beat to the next. Rejected intervals stay, with their reason. None spans a gap in the "
        "recording.",
        (
            _SIGNAL_ID,
            Column("start_s", "Time of its first beat, in seconds from the record's first sample.", required=True),
            Column("end_s", "Time of its second beat, in seconds from the record's first sample.", required=True),
            Column(
                "ibi_ms",
                "Its length, ms. A method that fuses or corrects intervals may give another value than end_s - "
                "start_s.",
                required=True,
            ),
            Column("quality", "The method's own measure, from 0 to 1. NULL if it has none."),
            Column(
                "reason",
                "Why it is not kept: ectopic, inferred, low_quality, motion, out_of_range, outlier, missed_beat, "
                "extra_beat, irregular_rhythm, near_gap, paced, pause (the heart left out a beat, or was late), "
                "other_rhythm (not sinus, and neither irregular nor paced), imprecise (real beats, timed too "
                "roughly), device (the file marks it) or excluded (by an edit). NULL if kept.",
                "UTINYINT",
                required=True,
            ),
            Column(
                "noise_ms",
                "Estimated standard deviation of the timing error of one of its beats, ms. NULL if the method gives "
                "no estimate.",
            ),
            Column("corrected", "The method replaced the measured value.", "BOOLEAN", required=True),
            Column(
                "seen_chance",
                "Chance that it truly runs from one heartbeat to the next, 0 to 1. From 0.5 it counts for the mean "
                "rate. NULL if the method has no judge.",
            ),
            Column(
                "sinus_chance",
                "Chance that it truly runs from one sinus beat to the next, 0 to 1. From 0.5 it is kept. NULL if the "
                "method has no judge.",
            ),
        ),
    ),
    Table(
        "history",
        "The HRV of whole records as each run left it, from which `beatlake diff` works.",
        (
            Column("run_number", "The run that processed or removed the record.", "INTEGER", required=True),
            _COHORT,
            Column("record", "Name of the record.", "VARCHAR", required=True),
            Column(
                "signal",
                "NULL, like the columns after it, in the one row that only says that the record changed.",
                "VARCHAR",
            ),
            Column("method", "The method.", "VARCHAR"),
            Column("metric", "A column of the hrv view.", "VARCHAR"),
            Column("value", "Its value."),
        ),
    ),
    Table(
        "participant_cells",
        "The participants tables, as text. Their typed form is rebuilt from these cells at each run.",
        (
            _COHORT,
            Column("root", "The source that the table belongs to.", "VARCHAR", required=True),
            Column("subject", "The row.", "VARCHAR", required=True),
            Column("name", "The column. NULL in the one cell that only says that the row exists.", "VARCHAR"),
            Column("value", "The cell.", "VARCHAR"),
        ),
    ),
    Table(
        "edits",
        "One row of a cohort's table of edits, as its latest run read it.",
        (
            _COHORT,
            Column("root", "The source that the table belongs to.", "VARCHAR", required=True),
            _RECORD,
            Column("signal", "ppg, ecg or rr. NULL for every signal of the record.", "VARCHAR"),
            Column(
                "action",
                "exclude (a stretch), add (a beat) or remove (a beat, or all in a stretch).",
                "VARCHAR",
                required=True,
            ),
            Column(
                "start_s", "The beat, or the stretch's start, in seconds from the record's first sample.", required=True
            ),
            Column("end_s", "The stretch's end. For a single beat it equals start_s.", required=True),
        ),
    ),
    Table(
        "skipped_files",
        "A file that the latest listing of a source showed, and that belongs to no record.",
        (
            _COHORT,
            Column("root", "The folder or prefix that the path starts from.", "VARCHAR", required=True),
            Column("path", "The file's path inside the source.", "VARCHAR", required=True),
            Column("reason", "Why it is not a record.", "VARCHAR", required=True),
        ),
    ),
    Table(
        "hrv",
        "Heart rate variability of a record, a window or a phase. NN is a kept interval, and a difference is NN minus "
        "the NN that touches it before.",
        (_SIGNAL_ID, *HRV_COLUMNS),
    ),
    Table(
        "episodes",
        "A stretch that is irregular, paced or otherwise not sinus rhythm, by a method that judges the rhythm. It "
        "tells why intervals are not kept, and is no diagnosis. None spans a gap in the recording.",
        (_SIGNAL_ID, *EPISODE_COLUMNS),
    ),
    Table(
        "agreement",
        "A method's beats and intervals against a reference, for a record or a phase, over the time that both cover.",
        (_SIGNAL_ID, *AGREEMENT_COLUMNS),
    ),
    Table(
        "agreement_hrv",
        "Each HRV metric beside the reference's, both computed with the cohort's settings over the time that both "
        "cover.",
        (_SIGNAL_ID, *AGREEMENT_HRV_COLUMNS),
    ),
)
