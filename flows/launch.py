"""A run from the command line: everything that can be refused is checked before anything slow starts."""

import gc
import threading
from collections.abc import Callable

from beatlake.flows.cohort_run import Outcome
from beatlake.flows.plan import Plan, discover_all, make_plan
from beatlake.flows.request import Request, Watcher
from beatlake.flows.server import keep_prefect_quiet, reporting_to, server_for_a_run
from beatlake.flows.session import Session
from beatlake.storage.warehouse.location import Warehouse


def dry_run(request: Request) -> list[Plan]:
    warehouse = Warehouse.at(request.warehouse)
    return [make_plan(cohort, warehouse, request.force) for cohort in discover_all(request)]


def launch(request: Request, watcher: Watcher, finished: Callable[[Outcome], None]) -> None:
    """Run the flow once per cohort, on one server and one set of workers, which start side by side."""
    keep_prefect_quiet()
    gc.disable()  # importing and listing make many objects and little garbage
    cohorts = discover_all(request)
    with Session(request, watcher) as session:
        plans = [session.plan(cohort) for cohort in cohorts]
        with server_for_a_run() as server:
            from beatlake.flows.process import process_planned

            session.workers.start(plans)
            if request.scheduler and any(plan.steps for plan in plans):
                _ = session.workers.client  # a cluster that is refused leaves no run behind
            with reporting_to(server):
                gc.freeze()  # the collector need not walk the loaded modules and the plans again
                gc.enable()
                for plan in plans:
                    finished(process_planned(session, plan))
                threading.Thread(target=session.workers.close).start()  # while the server takes its last events
