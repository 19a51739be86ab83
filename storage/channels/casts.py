"""A stream together with the roles of its channels."""

from dataclasses import dataclass, field

from beatlake.storage.channels.facts import Provenance
from beatlake.storage.channels.names import Role
from beatlake.storage.channels.streams import Stream


@dataclass
class Cast:
    """A stream, and the role of each of its channels, as in the cast of a play.

    `sources` tells who gave a role, where it was not the file. `lists_times` tells that the column with the role `rr`
    holds the times of the beats, and not the intervals between them.
    """

    stream: Stream
    roles: list[Role]
    sources: dict[str, Provenance] = field(default_factory=dict)
    lists_times: bool = False

    @property
    def inferred(self) -> set[str]:
        """The roles that were recognised from the data, and not from a name."""
        return {role for role, source in self.sources.items() if source.channel_source == "guess"}

    def source(self, role: str) -> Provenance:
        """Tell who gave a role, and who chose its channels."""
        return self.sources.get(role, Provenance())

    def columns(self, *roles: str) -> list[int]:
        """Give the numbers of the channels that have one of these roles."""
        return [column for column, role in enumerate(self.roles) if role in roles]

    def usable(self, *roles: str) -> list[int]:
        """Give the same as `columns` without the empty channels, unless there are no others."""
        columns = self.columns(*roles)
        empty = self.stream.blank - self.stream.faults.keys()
        return [column for column in columns if column not in empty] or columns
