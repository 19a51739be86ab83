"""What a run is asked to do."""

from dataclasses import dataclass, field

from beatlake.analysis.errors import BeatlakeError
from beatlake.storage import remote
from beatlake.storage.discovery.config import Flags


@dataclass(frozen=True)
class Request:
    """The arguments of `beatlake run`. `flags` holds those that override a cohort's own settings."""

    sources: tuple[str, ...]
    warehouse: str = "beatlake.duckdb"
    flags: Flags = field(default_factory=Flags)
    workers: int | None = None
    scheduler: str | None = None
    force: bool = False
    prune: bool = False
    timeout_s: float = 3600.0
    report: str | None = None
    forget_flags: bool = False
    confirm_prune: bool = False
    confirm_tables: bool = False
    new_warehouse: bool = False
    single_writer: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise BeatlakeError(f"--workers must be 1 or more, not {self.workers}.")
        if self.workers is not None and self.scheduler:
            raise BeatlakeError("--workers starts workers here and --scheduler uses a cluster's. Give one of them.")
        if self.confirm_prune and not self.prune:
            raise BeatlakeError("--confirm-prune only confirms. Pass --prune as well.")
        if self.report and remote.is_remote(where := remote.absolute(self.report)) and not remote.is_s3(where):
            raise BeatlakeError(f"{where}: a report goes to a folder or to s3://. Choose another --report.")
        if not self.timeout_s > 0:
            raise BeatlakeError(f"--timeout must be more than 0 s, not {self.timeout_s:g}.")
