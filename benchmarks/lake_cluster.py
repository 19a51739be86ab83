"""Fill a lake on a Dask scheduler whose separate workers share only the bucket, and weigh the flow's own work."""

import argparse
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

from beatlake.flows.server import keep_prefect_quiet, server_for_a_run
from benchmarks.machinery import measure
from tests.support.cohorts import write_list
from tests.support.processes import free_port, listens, running, until
from tests.support.s3 import Bucket, s3_environment, s3_server
from tests.support.warehouses import value

_FEW = 4


def main() -> None:
    parser = argparse.ArgumentParser(description=f"{__doc__} Set TEST_WEED to use SeaweedFS in place of moto.")
    parser.add_argument("--nights", type=int, default=300)
    parser.add_argument("--beats", type=int, default=36_000, help="fewer have answers come as from more workers")
    nights, beats = (options := parser.parse_args()).nights, options.beats
    keep_prefect_quiet()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as held:
        scratch, address = Path(folder), f"tcp://127.0.0.1:{(port := free_port())}"

        def dask(name: str, *words: object) -> None:
            (home := scratch / name).mkdir()
            own = dict.fromkeys(("HOME", "TMPDIR", "XDG_CACHE_HOME"), str(home))
            loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            command = [sys.executable, "-m", "dask", *words, *loopback]
            held.enter_context(running(command, own, cwd=home, stderr=subprocess.DEVNULL))

        bucket = Bucket(held.enter_context(s3_server(scratch)), "lab")
        homes = {"PREFECT_HOME": str(scratch / "prefect"), "XDG_CACHE_HOME": str(scratch / "cache")}
        held.enter_context(mock.patch.dict("os.environ", s3_environment(bucket.port) | homes))
        (prefect := held.enter_context(server_for_a_run())).wait()
        dask("scheduler", "scheduler", "--port", port)
        until(lambda: listens(port))
        for name in ("first", "second"):
            dask(name, "worker", address, "--nthreads", 1)
        write_list(scratch / "night.csv", count=beats)
        night, costs = (scratch / "night.csv").read_bytes(), {}
        print(
            "| nights | wall, s | the flow's processor, s | its memory, MB | intervals stored |\n|---|---|---|---|---|"
        )
        for name, count in {"warm": _FEW, "few": _FEW, "many": nights}.items():
            bucket.write({f"{name}/{number:06}.csv": night for number in range(count)})
            words = ["run", f"s3://lab/{name}", "--warehouse", lake := f"s3://lab/{name}.lake", "--scheduler", address]
            cost = costs[name] = measure(
                [sys.executable, "-m", "beatlake", *words], {"PREFECT_API_URL": prefect.api_url}
            )
            stored = value(lake, "SELECT count(ibi_ms) FROM intervals")
            print(
                f"| {count} | {cost.seconds:.1f} | {cost.processor_s:.2f} | {cost.own_mb:.0f} | {stored:,} |",
                flush=True,
            )
        further_ms = 1000 * (costs["many"].processor_s - costs["few"].processor_s) / (nights - _FEW)
        print(f"The flow's processor time for each further night: {further_ms:.1f} ms")


if __name__ == "__main__":
    main()
