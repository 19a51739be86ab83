"""Time the build, and the first `analyze` and `demo` after an install, with and without compiling ahead."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_INSTALL = ["-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]


def _timed(words: list[str], folder: str, env: dict[str, str]) -> str:
    """Give the seconds that passed, and those of processor time."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *words], cwd=folder, env=os.environ | env, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return f"{time.perf_counter() - started:.1f}, {sum(after[:2]) - sum(before[:2]):.1f}"


def first_uses(source: Path, recording: Path, ahead: bool) -> list[str]:
    """Install a checkout in a new folder. Each command starts with an empty cache of Numba's."""
    with tempfile.TemporaryDirectory() as folder:
        env = {"BEATLAKE_COMPILE_AHEAD": str(int(ahead)), "PYTHONPATH": f"{folder}/site"}
        cells = [_timed([*_INSTALL, "--target", "site", str(source)], folder, env)]
        for words in (["analyze", str(recording)], ["demo"]):
            fresh = {"NUMBA_CACHE_DIR": f"{folder}/{words[0]}-cache", "PREFECT_HOME": f"{folder}/prefect"}
            cells.append(_timed(["-m", "beatlake", *words], folder, env | fresh))
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, help="a file to analyse")
    parser.add_argument("others", type=Path, nargs="*", help="other checkouts to compare with")
    arguments, own = parser.parse_args(), Path(__file__).parents[1]
    rows = [("compiled ahead", own, True), ("compiled on first use", own, False)]
    print("| seconds passed, and of processor time | install | first `analyze` | first `demo` |\n|---|---|---|---|")
    for name, source, ahead in rows + [(other.name, other.resolve(), False) for other in arguments.others]:
        print(f"| {name} | {' | '.join(first_uses(source, arguments.recording.resolve(), ahead))} |", flush=True)


if __name__ == "__main__":
    main()
