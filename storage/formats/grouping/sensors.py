"""Files whose names differ only in the sensor."""

import re
from collections import defaultdict
from collections.abc import Iterator

from beatlake.storage.formats.grouping.drafts import Draft

_STREAM = re.compile(
    r"(?<![a-z])(?:(?P<pulse>ppg|bvp|pleth|pulse)|(?P<heart>ecg|ekg|rr|ppi)|(?P<ibi>ibi)"
    r"|(?P<acc>acc(?:el(?:erometer|eration)?)?)|(?P<other>hr|eda|gsr|temp|tags|gyro(?:scope)?|magn?))(?![a-z])"
)


def join_sensors(drafts: list[Draft], reasons: dict[str, str]) -> Iterator[Draft]:
    """Join, among one folder's files, those whose names differ only in the sensor, such as a_ppg.csv and a_acc.csv."""
    families: dict[tuple[str, str], list[tuple[str, Draft]]] = defaultdict(list)
    for draft in drafts:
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
            elif kind in ("acc", "other") and {"pulse", "heart", "ibi"} & set(kinds):
                reasons[draft.paths[0]] = "another sensor of a recording"
            else:
                yield draft
