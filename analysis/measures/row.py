"""One scope's row: compute the measures, leave out what falls with a withheld headline, and note why."""

from collections.abc import Sequence
from typing import NamedTuple

from beatlake.analysis.measures import trust
from beatlake.analysis.measures.measure import Headline, Measure
from beatlake.analysis.measures.reasons import ALL, Cause, Omission
from beatlake.analysis.measures.scope import Scope
from beatlake.analysis.measures.trust import Verdict

_HEADLINES = tuple(Headline)


class Row(NamedTuple):
    figures: dict[str, float]  # by column, without those that are NULL
    omissions: list[Omission]


def measure_scope(scope: Scope, measures: Sequence[Measure]) -> Row:
    """Go through the measures in order. One that is withheld is computed only if the verdict rests on it."""
    if not len(scope.stored):
        return Row({"coverage": scope.coverage}, [Omission(ALL, Cause.NO_INTERVALS)])
    verdicts = trust.withhold(scope)
    for headline in _HEADLINES:
        if headline not in verdicts and isinstance(cause := scope.figures(scope.measure_of[headline]), str):
            verdicts[headline] = Verdict(cause)
    row = Row(scope.given, [])
    for measure in measures:
        if (measure.applies and not measure.applies(scope)) or measure.needs not in scope.origin.offers:
            continue
        for headline in measure.follows:
            if verdict := verdicts.get(headline):
                if verdict.name or not measure.quiet:
                    row.omissions.append(Omission(verdict.name or measure.name, verdict.cause))
                break
        else:
            _add(row, measure, scope)
    return row


def _add(row: Row, measure: Measure, scope: Scope) -> None:
    figures = scope.figures(measure)
    if isinstance(figures, str):
        row.omissions.append(Omission(measure.name, figures))
        return
    for column, value in figures.items():
        if isinstance(value, str):
            row.omissions.append(Omission(column, value))
        else:
            row.figures[column] = value
