"""How a stored table is declared, and the columns that several tables share."""

from dataclasses import dataclass

from beatlake.analysis.columns import Column

SIGNAL_ID = Column("signal_id", "The record, signal and method that the row belongs to.", "BIGINT", required=True)
COHORT = Column("cohort", "Name of the cohort.", "VARCHAR", required=True)
RECORD = Column("record", "The record's path inside the source, without extension.", "VARCHAR", required=True)


@dataclass(frozen=True)
class Table:
    name: str
    comment: str  # what one row is
    columns: tuple[Column, ...]

    @property
    def types(self) -> dict[str, str]:
        """The SQL type of each column, in order."""
        return {column.name: column.type for column in self.columns}

    @property
    def per_signal(self) -> bool:
        """Whether its rows belong to a row of `signals`."""
        return self.columns[0] is SIGNAL_ID
