"""How a run shows what it is doing, without knowing to whom."""

from collections.abc import Callable
from typing import TypeVar

from beatlake.flows.outcome import Outcome

T = TypeVar("T")


class Watcher:
    """Shows nothing. The terminal and Prefect each have a subclass."""

    def say(self, text: str) -> None:
        """Pass on a warning, or the cause of a wait."""

    def advance(self, cohort: str, done: int, total: int) -> None:
        """Note that `done` of the `total` records to process are finished. It is called about twice a second."""

    def stage(self, name: str, work: Callable[[], T]) -> T:
        """Do one named part of the run. Stages on different threads may overlap."""
        return work()

    def conclude(self, outcome: Outcome, warehouse: str) -> None:
        """Note that a cohort's results are in the warehouse."""
