"""Find, by their names, the recording that each file of sleep stages or events belongs to."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from beatlake.storage.formats.file_names import FORMATS, split_name

_SURE = re.compile(r"(?i)(.+?)[-_. ]+(hypnogram|sleepscoring|nsrr|profusion)")
_LIKELY = re.compile(r"(?i)(.+?)[-_. ]+(hypno|hyp|(sleep[-_ ]?)?(scoring|stages|staging)|annot(ations?)?|events|base)")
_OF_SIGNALS = re.compile(r"(?i)[-_. ]+(psg|edf|signals?)$")
_SLEEP_EDF = re.compile(r"(s[ct]\d{4}[a-z])\w")  # the last letter names the scorer
_FOLDER = re.compile(r"(?i)annot|hypno|scor|label|event|stag|xml")


def is_events(path: str) -> bool:
    """Tell whether a file is named as a record's table of events."""
    return path.lower().endswith(("_events.tsv", "_events.csv"))


def is_named_as_scoring(path: str) -> bool | None:
    """Tell whether a file's name makes it a scoring. None means that it may be one, and its content must tell."""
    stem, extension = split_name(path)
    if extension == "hyp":
        return None
    if extension != "xml" and FORMATS.get(extension) != "edf":
        return False
    name = stem.rpartition("/")[2]
    if _SURE.fullmatch(name):
        return True
    return None if extension == "xml" or _LIKELY.fullmatch(name) else False


def match_scorings(scorings: Iterable[str], mains: Sequence[str]) -> dict[str, list[str]]:
    """Give for each scoring the main files of the records that it belongs to.

    These have its name, and lie in its folder. Or else the scoring lies in a folder of annotations, and just one record
    of its name lies in the folder that corresponds, as in NSRR's `annotations-events-nsrr/a` and `edfs/a`.
    """
    by_key: dict[str, list[str]] = defaultdict(list)
    for main in mains:
        by_key[_key(_name(main))].append(main)
    matches = {}
    for path in scorings:
        found = _SURE.fullmatch(name := _name(path)) or _LIKELY.fullmatch(name)
        namesakes, folders = by_key[_key(found[1] if found else name)], path.split("/")[:-1]
        matches[path] = [main for main in namesakes if main.split("/")[:-1] == folders]
        if not matches[path]:
            parallel = [main for main in namesakes if _correspond(folders, main.split("/")[:-1])]
            matches[path] = parallel if len({main.rpartition("/")[0] for main in parallel}) == 1 else []
    return matches


def _name(path: str) -> str:
    return split_name(path)[0].rpartition("/")[2]


def _key(name: str) -> str:
    name = _OF_SIGNALS.sub("", name).lower()
    return found[1] if (found := _SLEEP_EDF.fullmatch(name)) else name


def _correspond(scoring: list[str], recording: list[str]) -> bool:
    """Tell whether two lists of folders differ only in one of annotations, which the recording may lack."""
    return any(
        _FOLDER.search(folder)
        and recording[:at] == scoring[:at]
        and scoring[at + 1 :] in (recording[at:], recording[at + 1 :])
        for at, folder in enumerate(scoring)
    )
