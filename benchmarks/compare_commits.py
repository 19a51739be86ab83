"""Run two commits on the same cohorts with every method, and compare every view and the processor times.

    python -m benchmarks.compare_commits main . recordings/mitdb recordings/bidmc=examples/bidmc.toml

Both commits run in the present Python environment. The exit status is 1 if rows differ, or if a view or a column
is gone. New views and columns are listed, and are no failure.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np

from beatlake.analysis.simulate import Heart, Sensor, simulate_rhythm, simulate_signal

ROOT = Path(__file__).resolve().parents[1]
# What differs between any two runs, as `column` or `view.column`.
INCIDENTAL = (
    "run_id",
    "flow_run_id",
    "runs.started_at",
    "runs.finished_at",
    "runs.version",
    "runs.settings",
    "schema_version.version",
)
# The columns that tell a view's rows apart, of which each view has some.
_KEYS = ("cohort", "record", "signal", "method", "scope", "phase", "metric", "start_s", "time_s")


@dataclass(frozen=True)
class Side:
    """One commit: where its code is, and where its files go."""

    code: Path
    scratch: Path

    @classmethod
    def of(cls, commit: str, scratch: Path) -> "Side":
        """Take a checkout as it stands, or unpack a commit of this repository."""
        scratch.mkdir(parents=True)
        if Path(commit, "beatlake", "__main__.py").exists():
            return cls(Path(commit).resolve(), scratch)
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise SystemExit(f"{commit} is neither a checkout nor a commit: {archive.stderr.decode().strip()}")
        (scratch / "code").mkdir()
        subprocess.run(["tar", "-x"], cwd=scratch / "code", input=archive.stdout, check=True)
        return cls(scratch / "code", scratch)

    def python(self, *words: object) -> subprocess.CompletedProcess[str]:
        env = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
        env |= {"PYTHONPATH": str(self.code), "PREFECT_HOME": str(self.scratch / "prefect")}
        return subprocess.run(
            [sys.executable, *map(str, words)], cwd=self.code, env=env, capture_output=True, text=True
        )

    def methods(self) -> list[str]:
        return self.python("-c", "from beatlake.analysis.methods import METHODS; print(*METHODS)").stdout.split()

    def run(self, warehouse: str, *words: object) -> float:
        """Call `beatlake run`, and give the processor seconds of all its processes."""
        started_s = _children_s()
        done = self.python("-m", "beatlake", "run", "--warehouse", self.scratch / warehouse, *words)
        if done.returncode not in (0, 1) or not (self.scratch / warehouse).exists():  # 1 is for failed records
            raise SystemExit(f"The run of {self.code} failed:\n{done.stderr[-2000:]}")
        return _children_s() - started_s


@dataclass(frozen=True)
class Finding:
    """How one view compares."""

    text: str
    differs: bool


def compare_warehouses(old: Path, new: Path, ignored: Sequence[str] = INCIDENTAL, digits: int = 9) -> list[Finding]:
    """Compare the rows of every view, in any order, with numbers rounded to `digits` significant digits."""
    with tempfile.TemporaryDirectory() as folder, duckdb.connect(config={"temp_directory": folder}) as sql:
        before, after = (dict(_export(path, Path(folder, name))) for name, path in (("old", old), ("new", new)))
        findings = [Finding(f"{view}: only in the old", True) for view in before if view not in after]
        findings += [Finding(f"{view}: only in the new", False) for view in after if view not in before]
        for view in (view for view in before if view in after):
            for name, file in (("old_rows", before[view]), ("new_rows", after[view])):
                sql.read_parquet(str(file)).create_view(name)
            findings.append(_compare_view(sql, view, ignored, digits))
        return findings


def _export(warehouse: Path, folder: Path) -> Iterator[tuple[str, Path]]:
    """Write each view to Parquet. A view is read in its own database, whose macros it may need."""
    folder.mkdir()
    with duckdb.connect(warehouse, read_only=True) as sql:
        views = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal ORDER BY ALL"
        for (view,) in sql.sql(views).fetchall():
            sql.sql(f"FROM {_quoted(view)}").write_parquet(str(file := folder / f"{view}.parquet"))
            yield view, file


def _compare_view(sql: duckdb.DuckDBPyConnection, view: str, ignored: Sequence[str], digits: int) -> Finding:
    old, new = (dict(row[:2] for row in sql.sql(f"DESCRIBE {side}").fetchall()) for side in ("old_rows", "new_rows"))
    shared = [name for name in old if name in new and name not in ignored and f"{view}.{name}" not in ignored]

    def unmatched(columns: Sequence[str], first: str = "old_rows", second: str = "new_rows") -> int:
        texts = [
            f"printf('%.{digits}g', {_quoted(name)} + 0.0::DOUBLE)"  # adding zero turns -0 into 0
            if {old[name], new[name]} <= {"DOUBLE", "FLOAT"}
            else f"{_quoted(name)}::VARCHAR"
            for name in columns
        ]
        select = f"SELECT {', '.join(texts or ['1'])} FROM"
        return len(sql.sql(f"{select} {first} EXCEPT ALL {select} {second}"))

    lost, gained, total = unmatched(shared), unmatched(shared, "new_rows", "old_rows"), len(sql.table("old_rows"))
    notes = [f"{lost} of {total} rows only in the old, {gained} only in the new"]
    if not lost and not gained:
        notes = [f"the same {total} rows"]
    elif lost:
        keys = [name for name in _KEYS if name in shared]
        moved = unmatched(keys)  # rows without a partner say nothing about the other columns
        changed = {name: unmatched([*keys, name]) - moved for name in shared if name not in keys}
        notes += [f"{moved} rows have no partner of the same {', '.join(keys)}"] * bool(moved)
        notes += [f"{name} differs in {count}" for name, count in changed.items() if count]
    gone, added = [name for name in old if name not in new], [name for name in new if name not in old]
    retyped = [f"{name} was {old[name]} and is {new[name]}" for name in shared if old[name] != new[name]]
    notes += [f"columns only in the old: {', '.join(gone)}"] * bool(gone) + retyped
    notes += [f"columns only in the new: {', '.join(added)}"] * bool(added)
    return Finding(f"{view}: {'; '.join(notes)}", bool(lost or gained or gone or retyped))


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _write_small_cohort(folder: Path) -> Path:
    """Simulate a record of ECG and PPG in motion, and a list of intervals. Together they call every method."""
    folder.mkdir()
    rhythm = simulate_rhythm(130, Heart(ectopic_share=0.03))
    ppg = simulate_signal("ppg", rhythm.delayed(0.2), 125, Sensor(motion=((70, 90),)))
    assert ppg.motion
    rows = np.vstack([np.arange(130 * 125) / 125, simulate_signal("ecg", rhythm, 125).samples, ppg.samples])
    table, header = np.vstack([rows, ppg.motion.samples]).T, "time_s,ECG,PPG,ACC_X,ACC_Y,ACC_Z"
    np.savetxt(folder / "waves.csv", table, "%.4f", ",", header=header, comments="")
    np.savetxt(folder / "strap.csv", rhythm.ibi_ms, "%.0f", header="rr_ms", comments="")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("old", help="a commit, or the folder of a checkout")
    parser.add_argument("new", help="the same; . is the working tree")
    parser.add_argument("cohorts", nargs="*", metavar="SOURCE[=CONFIG]", help="a small simulated one is always run")
    parser.add_argument("--method", action="append", help="may be repeated; by default all that both commits have")
    parser.add_argument("--ignore", action="append", default=[], metavar="[VIEW.]COLUMN", help="may be repeated")
    parser.add_argument("--digits", type=int, default=9, help="significant digits to compare; by default 9")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="a new folder in which to leave both warehouses")
    options = parser.parse_args()
    if options.keep and options.keep.exists():
        parser.error(f"{options.keep} exists already")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = (options.keep or Path(temporary)).resolve()
        sides = old, new = Side.of(options.old, scratch / "old"), Side.of(options.new, scratch / "new")
        offered = new.methods()
        if not (methods := options.method or [method for method in old.methods() if method in offered]):
            raise SystemExit("The commits have no method in common, or one of them cannot be imported.")
        flags = [f"--workers={options.workers}", *(f"--method={method}" for method in methods)]
        small = _write_small_cohort(scratch / "simulated")
        for side in sides:  # this compiles the loops and makes Prefect's database, neither of which should be timed
            side.run("warm-up.duckdb", small, *flags)
        print(f"Methods: {', '.join(methods)}\n\n| cohort | old, processor s | new | new / old |\n|---|---|---|---|")
        for cohort in [str(small), *options.cohorts]:
            source, _, config = cohort.partition("=")
            words = [source if "://" in source else Path(source).resolve(), *flags]
            words += [f"--config={Path(config).resolve()}"] * bool(config)
            old_s, new_s = (side.run("beatlake.duckdb", *words) for side in sides)
            name = "simulated, mostly start-up" if source == str(small) else source
            print(f"| {name} | {old_s:.1f} | {new_s:.1f} | {new_s / old_s:.2f} |", flush=True)
        warehouses = old.scratch / "beatlake.duckdb", new.scratch / "beatlake.duckdb"
        findings = compare_warehouses(*warehouses, [*INCIDENTAL, *options.ignore], options.digits)
    print("", *(f"{'DIFFERS' if one.differs else 'ok':8}{one.text}" for one in findings), sep="\n")
    sys.exit(any(finding.differs for finding in findings))


if __name__ == "__main__":
    main()
