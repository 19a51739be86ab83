"""How much of a scope is irregular, and how many of its beats are ectopic. Neither is a diagnosis."""

import numpy as np

from beatlake.analysis.columns import Column
from beatlake.analysis.detection import Intervals, Label, Reason
from beatlake.analysis.measures.measure import Estimate, Figures, Measure, Needs, Role
from beatlake.analysis.measures.reasons import Cause
from beatlake.analysis.measures.scope import NOT_SINUS, POSSIBLE, SURE, Scope

_ANALYSABLE = NOT_SINUS | np.isin(np.arange(len(NOT_SINUS)), [Reason.KEPT, Reason.IMPRECISE])
_LEAST_ANALYSABLE = 0.2  # of the scope; a smaller part is no fair sample of it
_SHORTEST_S = 25.0
_BREAK_S = 30.0  # an episode must last this long, and so must the break that ends it (Hindricks et al. 2021)


def _analysable_s(scope: Scope) -> float:
    """Sum the intervals whose rhythm the judge could tell."""
    return float(scope.stored.ibi_ms @ _ANALYSABLE[scope.stored.reason]) / 1000


def _why_not(scope: Scope) -> Cause | None:
    if scope.length_s < _SHORTEST_S:
        return Cause.TOO_BRIEF
    least_s = _LEAST_ANALYSABLE * scope.length_s * scope.settings.withhold
    return None if scope.once(_analysable_s) > least_s else Cause.FEW_USABLE


def analysable_time(scope: Scope) -> Figures:
    return {"analysable_s": min(scope.once(_analysable_s), scope.length_s)}


def irregular_burden(scope: Scope) -> Figures:
    """Give the share of time and the longest episode. In doubt are the irregular intervals that may be sinus."""
    if cause := _why_not(scope):
        return cause
    stored = scope.stored
    if not scope.shares[Reason.IRREGULAR_RHYTHM]:
        return {"irregular_time_share": 0.0, "longest_irregular_s": 0.0}
    irregular, total_ms = stored.take(stored.reason == Reason.IRREGULAR_RHYTHM.value), 1000 * scope.once(_analysable_s)
    share = irregular.ibi_ms.sum() / total_ms
    doubtful = irregular.ibi_ms @ (irregular.sinus_chance > POSSIBLE) / total_ms
    estimate = Estimate(min(share, 1.0), share - doubtful, share + doubtful, Cause.DOUBTFUL_BEATS)
    return {"irregular_time_share": estimate, "longest_irregular_s": _longest_s(irregular, scope.seams_s)}


def _longest_s(irregular: Intervals, seams_s: tuple[float, ...]) -> float:
    breaks = irregular.start_s[1:] - irregular.end_s[:-1] >= _BREAK_S
    breaks |= np.diff(np.searchsorted(seams_s, irregular.end_s)) > 0
    firsts = np.append(0, np.flatnonzero(breaks) + 1)
    lengths_s = irregular.end_s[np.append(firsts[1:], len(irregular)) - 1] - irregular.start_s[firsts]
    filled_s = np.add.reduceat(irregular.end_s - irregular.start_s, firsts)
    return float(lengths_s[(lengths_s >= _BREAK_S) & (2 * filled_s > lengths_s)].max(initial=0))


def ectopic_burden(scope: Scope) -> Figures:
    """Count the ectopic beats. Two intervals that may or may not be sinus stand for one beat that may be ectopic."""
    if cause := _why_not(scope):
        return cause
    stored, per_h = scope.stored, 3600 / scope.once(_analysable_s)
    if scope.shares[Reason.IRREGULAR_RHYTHM] > 0.5 and scope.origin.signal != "ecg" and scope.settings.withhold:
        return Cause.HIDDEN_BY_RHYTHM  # only its shape tells an ectopic beat there
    count = np.count_nonzero(scope.beats.label == Label.ECTOPIC.value)
    fewer = np.count_nonzero((stored.reason == Reason.ECTOPIC.value) & (stored.sinus_chance > POSSIBLE)) / 2
    more = np.count_nonzero(stored.kept & (stored.sinus_chance < SURE * scope.usual_sinus_chance)) / 2
    counts = count, max(count - fewer, 0), count + more
    return {"ectopic_per_h": Estimate(counts[0] * per_h, counts[1] * per_h, counts[2] * per_h, Cause.DOUBTFUL_BEATS)}


def _is_judged(scope: Scope) -> bool:
    return scope.origin.rhythm_judged


BURDEN_MEASURES = (
    Measure(
        "analysable time",
        (
            Column(
                "analysable_s",
                "Time in intervals whose rhythm could be told, s. NULL, like the burdens, if the method does not judge "
                "the rhythm.",
            ),
        ),
        analysable_time,
        applies=_is_judged,
        role=Role.DETAIL,
    ),
    Measure(
        "irregular burden",
        (
            Column(
                "irregular_time_share",
                "Share of the analysable time that lies in an irregular rhythm, such as atrial fibrillation, 0 to 1.",
            ),
            Column(
                "longest_irregular_s",
                "Longest episode of irregular rhythm within the scope, s. A break of under 30 s does not end one. 0 if "
                "none lasts 30 s.",
            ),
        ),
        irregular_burden,
        applies=_is_judged,
        role=Role.AUXILIARY,
    ),
    Measure(
        "ectopic burden",
        (Column("ectopic_per_h", "Ectopic beats of any origin, per hour of analysable time."),),
        ectopic_burden,
        applies=_is_judged,
        needs=Needs.BEATS,
        role=Role.AUXILIARY,
    ),
)
