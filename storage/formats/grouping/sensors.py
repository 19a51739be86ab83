"""Files whose names differ only in the sensor."""

import re
from collections import defaultdict
from collections.abc import Iterator

from beatlake.storage.channels.names import role_of
from beatlake.storage.formats.grouping.drafts import Draft, Peek

_STREAM = re.compile(
    r"(?<![a-z])(?:(?P<pulse>ppg|bvp|pleth|pulse)|(?P<heart>ecg|ekg|rr|ppi)|(?P<ibi>ibi)"
    r"|(?P<acc>acc(?:el(?:erometer|eration)?)?)|(?P<other>hr|eda|gsr|temp|tags|gyro(?:scope)?|magn?))(?![a-z])"
)
_EMOTIBIT_TAG = re.compile(r"[A-Z][A-Z\d%]|timesyncs|timeSyncMap")


def join_sensors(drafts: list[Draft], peek: Peek, asked: set[str], reasons: dict[str, str]) -> Iterator[Draft]:
    """Join, among one folder's files, those whose names differ only in the sensor, such as a_ppg.csv and a_acc.csv.

    A file of another sensor is left out, unless it was `asked` for, or lists intervals beside its heart rates.
    """
    families: dict[tuple[str, str], list[tuple[str, Draft]]] = defaultdict(list)
    for draft in _without_parsed(drafts, asked, reasons):
        name = draft.stem.rpartition("/")[2].lower()
        if found := list(_STREAM.finditer(name)):
            families[name[: found[-1].start()], name[found[-1].end() :]].append((str(found[-1].lastgroup), draft))
        else:
            yield draft
    for family in families.values():
        kinds = [kind for kind, _ in family]
        pulses = [draft for kind, draft in family if kind == "pulse"]
        is_e4 = any(draft.stem.lower().endswith("bvp") for draft in pulses)
        for kind, draft in family:
            if pulses and kinds.count(kind) == 1 and (kind == "acc" or (kind == "ibi" and is_e4)):
                for pulse in pulses:
                    pulse.paths += draft.paths
            elif (
                kind in ("acc", "other")
                and {"pulse", "heart", "ibi"} & set(kinds)
                and not _is_wanted(draft, peek, asked)
            ):
                reasons[draft.paths[0]] = "another sensor of a recording"
            else:
                yield draft


def _is_wanted(draft: Draft, peek: Peek, asked: set[str]) -> bool:
    """Tell whether the user named a file, or it is one of heart rates whose first line names a column of intervals."""
    if draft.paths[0] in asked:
        return True
    if draft.format != "text" or not re.match(r"(?i)hr[-_ ]", draft.stem.rpartition("/")[2]):  # as Movesense names it
        return False
    header = peek(draft.paths[0])[:500].decode(errors="replace").partition("\n")[0]
    return "rr" in map(role_of, re.split(r"[,;\t]", header))


def _without_parsed(drafts: list[Draft], asked: set[str], reasons: dict[str, str]) -> Iterator[Draft]:
    """Leave out the file that EmotiBit's parser writes for each tag. Without the raw file, the green light stays."""
    stems = {draft.stem for draft in drafts}
    for draft in drafts:
        raw, _, tag = draft.stem.rpartition("_")
        is_parsed = _EMOTIBIT_TAG.fullmatch(tag) and {f"{raw}_PG", f"{raw}_PI", f"{raw}_PR"} <= stems
        if is_parsed and (raw in stems or tag != "PG") and draft.paths[0] not in asked:
            reasons[draft.paths[0]] = "parsed from an EmotiBit's recording"
        else:
            yield draft
