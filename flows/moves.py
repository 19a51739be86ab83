"""Tell a source that has moved from another study's folder of the same name."""

from collections.abc import Sequence

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.discovery.listing import has_left, is_gone
from beatlake.storage.warehouse.past import OtherSource

_FEWEST_SWAPPED = 5


def has_moved(other: OtherSource, cohort: Cohort, named: bool) -> bool:
    """Tell whether a stored source is gone, and its files are now the cohort's.

    A move keeps names, sizes and times. A copy need not, so it counts only if the user has `named` the cohort.
    """
    root = cohort.source.root
    if other.cohort != cohort.name:
        return 2 * other.found >= max(other.present, 1) and not cohort.selection.paths and has_left(other.root, root)
    most = 2 * other.found >= other.present or bool(cohort.selection.paths)
    alike = other.found + other.differing > 0 if named else other.found > 0 and most and not other.differing
    return alike and has_left(other.root, root)


def refuse_namesakes(cohort: Cohort, others: Sequence[OtherSource], known_here: bool) -> None:
    """Refuse to replace the records of another source, or to join one only because two folders share a name.

    `others` are the sources that have not moved here. `known_here` tells that the cohort has records from this one.
    """
    for other in others:
        if other.cohort == cohort.name and (other.differing or not (known_here or cohort.config.cohort.name)):
            raise BeatlakeError(
                f"{cohort.source.root}: the warehouse has a cohort {cohort.name!r} from {other.root}. {_remedy(cohort)}"
            )


def refuse_copies(cohort: Cohort, others: Sequence[OtherSource]) -> None:
    """Refuse a new cohort that looks like a copy, without its files' times, of another whose source is gone."""
    for other in others:
        if other.cohort != cohort.name and 2 * other.same_size > other.present > 0 and is_gone(other.root):
            raise BeatlakeError(
                f"{cohort.source.root}: has the names and sizes of the cohort {other.cohort!r}, whose source "
                f"{other.root} is gone, so its records might count twice. Pass --cohort {other.cohort} to update "
                f"that cohort from here, or --cohort {cohort.name} to keep both."
            )


def overlaps(cohort: Cohort, others: Sequence[OtherSource]) -> list[str]:
    """Word a warning for each other cohort that has some of this one's files."""
    return [
        f"{other.found} of the records are also in the cohort {other.cohort!r}, from {other.root}, and count twice."
        for other in others
        if other.cohort != cohort.name and other.found and other.present
    ]


def refuse_swap(cohort: Cohort, stored: int, gone: int, changed: int) -> None:
    """Refuse a source in which most stored records are gone and all others differ, as on another study's disk."""
    if changed and gone + changed == stored and gone >= max(changed, _FEWEST_SWAPPED):
        raise BeatlakeError(
            f"{cohort.source.root}: holds none of the {stored} records of the cohort {cohort.name!r} as they were "
            f"stored, so it may be another study's. {_remedy(cohort)}"
        )


def _remedy(cohort: Cohort) -> str:
    return f"Pass --cohort with another name, or --cohort {cohort.name} to update that cohort from here."
