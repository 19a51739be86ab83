"""Weigh the flow on very many short records, and set a run with nothing to do against a dry run.

The flow, Prefect and the warehouse are real. In place of workers, each job is answered with a copy of one simulated
record's result, so Dask is loaded but idle.
"""

import argparse
import os
import pickle
import sys
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unittest import mock

if TYPE_CHECKING:
    from beatlake.flows.session import Answers
    from beatlake.tasks.job import Job


def run_with_copies(result: str) -> None:
    """Be the command, but answer every job with the pickled result in this file."""
    from beatlake._cli import main
    from beatlake._terminal import settle_libraries

    settle_libraries()
    import distributed  # noqa: F401

    from beatlake.flows.workers import DaskWorkers

    answer = Path(result).read_bytes()

    def process(_: object, jobs: Iterator["Job"], __: object) -> Generator["Answers", None, None]:
        return ([(job, pickle.loads(answer))] for job in jobs)

    def nothing(*_: Any) -> None:
        pass

    with mock.patch.multiple(DaskWorkers, start=nothing, process=process):
        main()


def main() -> None:
    from beatlake.storage.discovery.cohort import discover, select
    from beatlake.storage.discovery.config import Flags
    from beatlake.tasks.job import Job, run_job
    from benchmarks.machinery import measure
    from tests.support.cohorts import write_record

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=100_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        os.environ["PREFECT_HOME"] = str(scratch / "prefect")
        write_record(scratch / "one", "record", duration_s=300)
        cohort = discover(select([str(scratch / "one")])[0], Flags())
        (result := scratch / "result").write_bytes(pickle.dumps(run_job(Job.of(cohort, cohort.records[0]))[0]))
        for number in range(options.records):
            (place := scratch / "study" / f"{number // 1000:03}").mkdir(parents=True, exist_ok=True)
            for ending in ("hea", "dat"):
                (place / f"r{number:06}.{ending}").touch()
        words = ["run", scratch / "study", "--warehouse", scratch / "w.duckdb"]
        program = f"from benchmarks.large_cohort import run_with_copies; run_with_copies({str(result)!r})"
        print("| work | wall, s | processor, s | memory, MB |\n|---|---|---|---|")
        for what, command in {
            "storing every record": ["-c", program, *words],
            "a dry run": ["-m", "beatlake", *words, "--dry-run"],
            "a run with nothing to do": ["-m", "beatlake", *words],
        }.items():
            cost = measure([sys.executable, *command])
            print(f"| {what} | {cost.seconds:.1f} | {cost.processor_s:.1f} | {cost.own_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
