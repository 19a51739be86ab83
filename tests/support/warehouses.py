"""Fill and query a warehouse in this process: the real plan, tasks and publisher, without Prefect and Dask."""

import beatlake
from beatlake.flows.cohort_run import CohortRun
from beatlake.flows.plan import discover_all
from beatlake.flows.request import Request, Watcher
from beatlake.flows.session import Session
from beatlake.storage.discovery.config import Flags
from beatlake.storage.warehouse.publish import publish
from beatlake.tasks.job import run_job


class _InTurn:
    take_turns = False

    def can_read(self, plan):
        return True

    def process(self, jobs, say):
        return ([(job, run_job(job)[0])] for job in jobs)


def fill(source, warehouse, force=False, prune=False, **flags):
    """Process one cohort and give the run's `Outcome`. `flags` are the fields of `Flags`."""
    request = Request((str(source),), str(warehouse), Flags(**flags), force=force, prune=prune)
    (cohort,) = discover_all(request)
    with Session(request, Watcher()) as session:
        run = CohortRun(session.plan(cohort), request, session.warehouse, None)
        run.start()
        list(run.work(_InTurn(), Watcher()))
        run.finish()
        publish(session.warehouse)
    return run.outcome


def rows(warehouse, query, *values):
    with beatlake.connect(warehouse) as connection:
        return connection.execute(query, values).fetchall()


def value(warehouse, query, *values):
    ((only,),) = rows(warehouse, query, *values)
    return only


def results(warehouse):
    """Give all that two ways to the same warehouse must agree on."""
    columns = dict.fromkeys(("beats", "intervals", "agreement"), "*") | {
        "records": "* EXCLUDE (run_id, source, fingerprint)",
        "signals": "* EXCLUDE (run_id, fingerprint)",
        "hrv": "* EXCLUDE (run_id)",
    }
    return {view: rows(warehouse, f"SELECT {columns[view]} FROM {view} ORDER BY ALL") for view in columns}
