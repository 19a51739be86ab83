"""Record what each method, reader and measure gives, so that a test notices a change without a new version.

Scheduled runs redo stored results only when a version changes. So after changing results, raise the version and run

    python -m tests.versions.record           # refuses results that changed under the recorded version
    python -m tests.versions.record --again   # allows that for a version that has not been released
    python -m tests.versions.record --release # at a release: marks every version as released
"""

import argparse
import json
import sys
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tests.versions.cases import Part, parts

RECORDED = Path(__file__).with_name("recorded.json")
Entry = dict[str, Any]
"""One part in the file: its `version`, whether that is `released`, and the summaries of its `cases`."""

# A summary may differ by a share of the values' size, or for times by an amount, before results count as changed.
# That is far more than the rounding of another processor or library, and less than one beat moved by 2 ms.
_SHARE = 1e-4
_ABSOLUTE = {"time_s": 5e-6, "start_s": 5e-6, "end_s": 5e-6, "ibi_ms": 2e-3, "quality": 1e-4, "noise_ms": 1e-3}


def summarise(values: Any) -> str | list[float]:
    """Reduce an array to little that still shows a change.

    Text, flags and whole numbers are compared exactly, by a checksum. For other numbers the checksum covers only
    which are missing, and is followed by their root mean square and three weighted means.
    """
    array = np.ravel(values)
    if array.dtype.kind != "f":
        text = "|".join(map(str, array.tolist()))
        return text if len(text) <= 60 else f"{len(array)} values, {zlib.crc32(text.encode()):08x}"
    present = np.isfinite(array)
    layout = zlib.crc32(present.tobytes()) % 1000 + 1000 * len(array)
    if not present.any():
        return [layout]
    numbers, place = array[present].astype(np.float64), np.flatnonzero(present)
    means = [np.sqrt(np.mean(numbers**2)), *(np.mean(numbers * np.cos(turn * place)) for turn in (0, 1, 2.4))]
    return [layout, *(float(f"{mean:.9g}") for mean in means)]


def entry_of(part: Part) -> Entry:
    """Run a part's cases, and give them as the file holds them."""
    cases = {name: {key: summarise(values) for key, values in case.items()} for name, case in part.cases().items()}
    return {"version": list(part.version), "released": False, "cases": cases}


def agree(name: str, old: Any, new: Any) -> bool:
    """Tell whether two summaries of the column `name` differ by no more than rounding."""
    if not (isinstance(old, list) and isinstance(new, list) and len(old) == len(new) > 1):
        return bool(old == new)
    tolerance = _ABSOLUTE.get(name.split()[-1], _SHARE * old[1] + 1e-9)
    return old[0] == new[0] and bool(np.allclose(old[1:], new[1:], rtol=1e-8, atol=tolerance))


def compare(old: Entry, new: Entry) -> tuple[list[str], list[str]]:
    """Give the results that changed, and those that cannot be compared because a case or a column is new.

    A case whose input changed, as it does with the simulator, is a new case.
    """
    changed, unrecorded = [], [f"{case} (gone)" for case in old["cases"] if case not in new["cases"]]
    for case, now in new["cases"].items():
        before = old["cases"].get(case)
        if before is None or not agree("input", before.get("input"), now.get("input")):
            unrecorded.append(case)
            continue
        changed += [f"{case}: {name}" for name in before if not agree(name, before[name], now.get(name))]
        unrecorded += [f"{case}: {name}" for name in now if name not in before]
    return changed, unrecorded


def refusal(name: str, part: Part, old: Entry, new: Entry, again: bool = False) -> str | None:
    """Say why a part's new results may not be recorded, if they may not."""
    if new["version"] != old["version"]:
        lowered = tuple(new["version"]) < tuple(old["version"])
        return f"{name}: its version went down from {old['version']} to {new['version']}." if lowered else None
    changed, _ = compare(old, new)
    if not changed or (again and not old["released"]):
        return None
    remedy = f"Raise {part.where}" + ("" if old["released"] else ", or pass --again since it is not released")
    return f"{name}: its results changed ({'; '.join(changed[:6])}), and its version did not. {remedy}."


def load(path: Path = RECORDED) -> dict[str, Entry]:
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def record(known: Mapping[str, Part], path: Path = RECORDED, again: bool = False, release: bool = False) -> list[str]:
    """Write the present results, unless any is refused. Return the refusals."""
    before, entries, refusals = load(path), {}, []
    for name, part in known.items():
        entries[name] = new = entry_of(part)
        if old := before.get(name):
            refusals += filter(None, [refusal(name, part, old, new, again)])
            if old["version"] == new["version"]:
                new["released"] = old["released"]
                if not any(compare(old, new)):
                    new["cases"] = old["cases"]  # so that another machine's rounding does not show as a change
        new["released"] |= release
    if not refusals:
        path.write_text(_as_text(entries), encoding="utf-8")
    return refusals


def _as_text(entries: Mapping[str, Entry]) -> str:
    """Give each case a line of its own, which keeps the file short and its changes readable."""
    blocks = []
    for name, entry in entries.items():
        head = json.dumps({"version": entry["version"], "released": entry["released"]})[:-1]
        cases = [
            f" {json.dumps(key)}: {json.dumps(case, separators=(',', ':'))}" for key, case in entry["cases"].items()
        ]
        blocks.append(f'{json.dumps(name)}: {head}, "cases": {{\n' + ",\n".join(cases) + "\n}}")
    return "{\n" + ",\n".join(blocks) + "\n}\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--again", action="store_true", help="replace the results of versions that are not released")
    choice.add_argument("--release", action="store_true", help="mark every version as released")
    options = parser.parse_args()
    if refusals := record(parts(), again=options.again, release=options.release):
        sys.exit("\n".join([*refusals, "Nothing was recorded."]))


if __name__ == "__main__":
    main()
