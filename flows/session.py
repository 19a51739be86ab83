"""What a run holds while it lasts: the warehouse's lock and the workers."""

from contextlib import ExitStack
from typing import Self

from beatlake.flows.plan import Plan, make_plan
from beatlake.flows.request import Request, Watcher
from beatlake.flows.workers import Workers
from beatlake.storage.discovery.cohort import Cohort
from beatlake.storage.warehouse import schema
from beatlake.storage.warehouse.location import Warehouse
from beatlake.storage.warehouse.publish import publish, when_free
from beatlake.storage.warehouse.staging import StagedRun


class Session:
    def __init__(self, request: Request, watcher: Watcher) -> None:
        self.request, self.watcher = request, watcher
        self.warehouse = Warehouse.at(request.warehouse)
        self.workers = Workers(request)
        self.abandoned: list[str] = []  # flow runs that were killed, which Prefect may still show as running
        self._held = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as held:
            held.enter_context(self.warehouse.locked(self.watcher.say))
            held.callback(self.workers.close)
            self._catch_up()
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def plan(self, cohort: Cohort) -> Plan:
        return make_plan(cohort, self.warehouse, self.request.force)

    def _catch_up(self) -> None:
        """Store what earlier runs left staged, and migrate an older warehouse, before anything is planned on it."""
        up_to_date = True
        if connection := when_free(self.warehouse.connect_if_present):
            with connection:
                up_to_date = schema.is_up_to_date(connection, self.warehouse.location)
        if waiting := StagedRun.waiting_in(self.warehouse.staging):
            self.watcher.say("Storing the results that an earlier run left staged.")
            self.abandoned = [flow_run_id for run in waiting if (flow_run_id := run.flow_run_id)]
        if waiting or not up_to_date:
            publish(self.warehouse)
