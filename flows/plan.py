"""Decide which records need work, and why, from the listing and what is stored. Nothing is downloaded."""

import hashlib
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from beatlake.analysis import agreement, episodes
from beatlake.analysis import measures as hrv
from beatlake.analysis.errors import BeatlakeError
from beatlake.analysis.methods import get_method
from beatlake.analysis.study import versions as study
from beatlake.flows.request import Request
from beatlake.storage import formats as readers
from beatlake.storage import remote
from beatlake.storage.discovery.cohort import Cohort, discover, select
from beatlake.storage.discovery.config import Config
from beatlake.storage.records import RecordFiles
from beatlake.storage.results import Keys
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import when_free
from beatlake.storage.warehouse.staging import StagedRun
from beatlake.storage.warehouse.stored import State, states, stored_methods

ONLY_HRV = "HRV settings or phases changed (beats are reused)"
WITH_SAMPLES = "further measures need the samples (beats are reused)"


class Step(NamedTuple):
    files: RecordFiles
    keys: Keys
    why: str


@dataclass(frozen=True)
class Plan:
    cohort: Cohort
    steps: list[Step]
    unchanged: Counter[str]  # by status
    failed_before: dict[str, str]  # unchanged records that failed, with the message
    missing: list[str]
    warnings: list[str]


def discover_all(request: Request) -> list[Cohort]:
    """List each source, and refuse one that is empty or that would clash with another."""
    cohorts = [discover(selection, request.flags) for selection in select(request.sources)]
    for number, cohort in enumerate(cohorts):
        if not cohort.records:
            example = "".join(f", such as {path} ({why})" for path, why in cohort.skipped[:1])
            raise BeatlakeError(
                f"{cohort.source.root}: holds no recording; {len(cohort.skipped)} files were skipped{example}. "
                "Check the path, or see beatlake inspect."
            )
        for other in cohorts[:number]:
            if other.name == cohort.name and (not cohort.config.cohort.name or other.who.keys() & cohort.who.keys()):
                raise BeatlakeError(
                    f"{other.source.root} and {cohort.source.root} would overwrite or join each other as the cohort "
                    f"{cohort.name!r}. Run them one at a time, each with its own --cohort."
                )
    return cohorts


def make_plan(cohort: Cohort, warehouse: Warehouse, force: bool) -> Plan:
    """Compare each listed record's keys with the stored or staged ones. With `force`, every record gets a step."""
    connection = when_free(warehouse.connect_if_present)
    try:
        stored = states(connection, cohort.name, StagedRun.waiting_in(warehouse.staging))
        methods = stored_methods(connection, cohort.name) if connection else []
    finally:
        if connection:
            connection.close()
    _refuse_namesake(cohort, stored)
    settings = describe_settings(cohort.config)
    beats_key, measures = beats_key_of(settings), json.dumps(settings["hrv"])
    sampled = "".join(f"+{name}" for name in study.from_samples(cohort.config.hrv))
    plan = Plan(cohort, [], Counter(), {}, [], list(cohort.warnings))
    for files in cohort.records:
        keys = Keys(
            _hash(json.dumps(files.files)),
            beats_key,
            _hash(json.dumps(edits)) if (edits := cohort.edits.get(files.name)) else "",
            _hash(measures + "".join(json.dumps(asdict(phase)) for phase in cohort.phases_of(files.name))) + sampled,
        )
        state = stored.get(files.name)
        if why := "forced" if force and state else _why(state, keys):
            plan.steps.append(Step(files, keys, why))
        elif state:
            plan.unchanged[state.status] += 1
            if state.status == "failed":
                plan.failed_before[files.name] = state.message or ""
    if not cohort.selection.paths:
        root = cohort.source.root
        plan.missing.extend(name for name, state in stored.items() if state.root == root and name not in cohort.who)
    if plan.steps and (dropped := [name for name in methods if name not in cohort.config.cohort.methods]):
        plan.warnings.append(
            f"Reprocessed records lose their results by {', '.join(dropped)}. To keep methods side by side, "
            "name them all in one run."
        )
    return plan


def describe_settings(config: Config) -> dict[str, Any]:
    """Give every setting that changes results, and the version of the code behind each."""

    def method(name: str) -> dict[str, Any]:
        module = get_method(name).module
        return {"version": module.VERSION, "parameters": asdict(config.parameters.get(name) or module.Settings())}

    return {
        "read": {"version": readers.VERSION, "parameters": asdict(config.read)},
        "methods": {name: method(name) for name in config.cohort.methods},
        "reference": method("auto"),
        "timezone": config.cohort.timezone,
        "hrv": {
            "version": hrv.VERSION,
            "measures": {measure.name: measure.version for measure in hrv.MEASURES},
            "agreement_version": agreement.VERSION,
            "episodes_version": episodes.VERSION,
            "study_version": study.VERSION,
            "parameters": asdict(config.hrv),
        },
    }


def beats_key_of(settings: dict[str, Any]) -> str:
    """Hash the part of `describe_settings` that beats depend on.

    Warehouses store this key, so a change to how it is made would have every recording downloaded again.
    """
    return _hash(json.dumps([settings[part] for part in ("read", "methods", "reference", "timezone")]))


def count_reasons(steps: Sequence[Step]) -> str:
    return ", ".join(f"{count} {why}" for why, count in Counter(step.why for step in steps).most_common())


def _why(state: State | None, keys: Keys) -> str | None:
    """Say why a record needs work, or give None. Only `ONLY_HRV` and `WITH_SAMPLES` reuse the stored beats."""
    if state is None:
        return "new"
    if state.fingerprint != keys.fingerprint:
        return "source changed"
    if state.beats_key != keys.beats_key:
        return "method or reading settings changed"
    if state.status == "failed":
        return "failed before, for a cause that may have passed" if state.retry else None
    if state.edits_key != keys.edits_key:
        return "edits changed"
    if state.hrv_key == keys.hrv_key:
        return None
    return WITH_SAMPLES if set(keys.hrv_key.split("+")[1:]) - set(state.hrv_key.split("+")[1:]) else ONLY_HRV


def _refuse_namesake(cohort: Cohort, stored: dict[str, State]) -> None:
    """Refuse a cohort that is named after its folder, if a stored cohort of that name came from another folder.

    Two studies may both have a folder called data. If the other folder is gone, it is taken to have moved here.
    """
    roots = {state.root for state in stored.values()}
    if cohort.config.cohort.name or cohort.source.root in roots:
        return
    for root in roots:
        if remote.is_remote(root) or Path(root).exists():
            raise BeatlakeError(
                f"{cohort.source.root}: the warehouse has a cohort {cohort.name!r} from {root}. Pass --cohort with "
                f"another name, or --cohort {cohort.name} to update that cohort from here."
            )


def _hash(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
