"""Settings are frozen dataclasses whose fields carry their own documentation."""

from dataclasses import field
from typing import TypeVar

T = TypeVar("T")


def parameter(default: T, doc: str) -> T:
    """Declare a setting that `cohort.toml` can change. The field's name ends in its unit.

    `doc` is the sentence that describes it on the manual's page of parameters.
    """
    return field(default=default, metadata={"doc": doc})
