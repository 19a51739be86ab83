"""Ways to compute a thing once."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class computed_once(Generic[T]):
    """Like `functools.cached_property`, which in Python 3.11 makes all instances and threads share one slow lock."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type) -> T:
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value


class Remembering:
    """Lets functions of other modules keep their results on an object."""

    @computed_once
    def _remembered(self) -> dict[tuple[object, ...], Any]:
        return {}

    def once(self, function: Callable[..., T], *arguments: object) -> T:
        """Give `function(self, *arguments)`, which is computed on the first call only."""
        key, remembered = (function, *arguments), self._remembered
        if key not in remembered:
            remembered[key] = function(self, *arguments)
        result: T = remembered[key]
        return result
