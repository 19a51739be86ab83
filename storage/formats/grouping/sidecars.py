"""The files that describe a recording: BIDS sidecars, tables of events, and scorings."""

from collections import defaultdict

from beatlake.storage.formats.events.matching import is_events, match_scorings
from beatlake.storage.formats.grouping.drafts import Draft
from beatlake.storage.records import SourceFile

_TYPED_BY_TABLE = ("brainvision", "eeglab", "fif", "edf")


def add_sidecars(drafts: list[Draft], by_path: dict[str, SourceFile]) -> None:
    """Add to each record its table of events and its BIDS sidecars.

    As BIDS has it, a sidecar applies if it lies in the record's folder or above, and the record's name has all the
    entities of the sidecar's name.
    """
    sidecars: dict[tuple[str, str], list[tuple[set[str], str]]] = defaultdict(list)
    for path in by_path:
        if path.endswith(("physio.json", "_channels.tsv")) or is_events(path):
            folder, _, name = path.rpartition("/")
            entities = set(name.split("_")[:-1])
            subject = next((entity for entity in entities if entity.startswith("sub-")), "")
            if all("-" in entity for entity in entities):
                sidecars[folder, subject].append((entities, path))
    for draft in drafts:
        folder, _, name = draft.stem.rpartition("/")
        found = []
        if sidecars and (draft.format == "bids" or name.startswith("sub-")):
            entities, levels = set(name.split("_")), folder.split("/") if folder else []
            for depth in range(len(levels) + 1):
                here = [
                    entry
                    for key in {"", name.partition("_")[0]}
                    for entry in sidecars.get(("/".join(levels[:depth]), key), ())
                ]
                found += [path for _, path in sorted((len(its), path) for its, path in here if its <= entities)]
        if draft.format == "bids":
            draft.paths += [
                path for path in (*found, f"{draft.stem}.json") if path.endswith(".json") and path in by_path
            ]
        elif draft.format in _TYPED_BY_TABLE and draft.stem.endswith(("eeg", "meg")):
            draft.paths += [path for path in found if path.endswith("_channels.tsv")][-1:]
        own = [path for path in (f"{draft.stem}_events.csv", f"{draft.stem}_events.tsv") if path in by_path]
        draft.paths += [*filter(is_events, found), *own][-1:]


def add_scorings(drafts: list[Draft], scorings: list[str], reasons: dict[str, str]) -> None:
    """Add to each record its files of sleep stages and events, and note in `reasons` why others are left out."""
    by_main = {draft.paths[0]: draft for draft in drafts} if scorings else {}
    for path, mains in match_scorings(sorted(scorings, key=_is_profusion), list(by_main)).items():
        reasons[path] = "sleep stages or events, with no recording of the same name"
        for draft in map(by_main.__getitem__, mains):
            if _is_profusion(path) and any(other.lower().endswith("nsrr.xml") for other in draft.paths):
                reasons[path] = "the same scoring as the NSRR file, which is read"
            else:
                draft.paths.append(path)


def _is_profusion(path: str) -> bool:
    return path.lower().endswith("profusion.xml")
