"""Which of a source's recordings belong to the cohort: by `include` and `exclude`, and by the layout of BIDS."""

import re
from fnmatch import fnmatchcase

from beatlake.storage.discovery.config import CohortOptions
from beatlake.storage.discovery.listing import Listing
from beatlake.storage.records import RecordFiles, Skipped

_BESIDE_THE_DATA = re.compile(r"(?:^|(?<=/))(derivatives|sourcedata|code|stimuli|phenotype)(?=/)", re.IGNORECASE)


def split_by_scope(
    records: list[RecordFiles], listing: Listing, options: CohortOptions
) -> tuple[list[RecordFiles], list[Skipped]]:
    """Give the records to take, and the files of the others with the reason."""
    datasets: set[str] | None = None

    def why_not(path: str) -> str | None:
        nonlocal datasets
        if (options.include and not _matches(path, options.include)) or _matches(path, options.exclude):
            return "left out by include or exclude"
        for folder in _BESIDE_THE_DATA.finditer(path):
            datasets = _bids_datasets(listing) if datasets is None else datasets
            asked_for = any(folder[0] in glob and _matches(path, (glob,)) for glob in options.include)
            if path[: folder.start()] in datasets and not asked_for:
                return f"in a BIDS dataset's {folder[0]}/; name that folder in include to take it"
        return None

    taken: list[RecordFiles] = []
    left: dict[str, str] = {}
    for record in records:
        if why := why_not(record.files[0].path):
            left |= dict.fromkeys((file.path for file in record.files), why)
        else:
            taken.append(record)
    for file in (file for record in taken for file in record.files) if left else ():
        left.pop(file.path, None)
    return taken, [Skipped(*pair) for pair in sorted(left.items())]


def _matches(path: str, globs: tuple[str, ...]) -> bool:
    return any(fnmatchcase(path, glob) or fnmatchcase(path, glob.replace("**/", "")) for glob in globs)


def _bids_datasets(listing: Listing) -> set[str]:
    """Give the folders that hold a description of a dataset or a subject's folder, each with its closing slash."""
    mark = re.compile(r"(?:^|(?<=/))(dataset_description\.json$|sub-[^/]+/)")
    return {file.path[: found.start()] for file in listing.files if (found := mark.search(file.path))}
