"""The declaration of a stored column, from which its SQL, its Arrow type and its line in the manual follow."""

from dataclasses import dataclass
from typing import Literal

SqlType = Literal["DOUBLE", "INTEGER", "BIGINT", "UTINYINT", "BOOLEAN", "VARCHAR", "TIMESTAMP", "DATE"]


@dataclass(frozen=True)
class Column:
    """One column of a table.

    Attributes:
        name: Ends in the column's unit, if it has one.
        meaning: The definition that users read, as the SQL comment and on the columns page.
        type: Its type in the warehouse.
        required: It is never NULL. A required column that is added to a released table needs a default.
        default: A SQL literal for the rows that were stored or staged before the column existed.
    """

    name: str
    meaning: str
    type: SqlType = "DOUBLE"
    required: bool = False
    default: str | None = None
