"""Fill and query a warehouse in this process: the real path through a run, without Prefect and Dask."""

import beatlake
from beatlake.flows.request import Request
from beatlake.flows.run import run_cohort
from beatlake.flows.session import open_session
from beatlake.flows.watcher import Watcher
from beatlake.storage.discovery.config import Flags
from beatlake.tasks.job import run_job


class InTurn:
    """Workers that do one job after the other, in this process."""

    take_turns = False

    def start(self, plans):
        pass

    def can_read(self, plan):
        return True

    def process(self, jobs, watcher):
        return ([(job, run_job(job)[0])] for job in jobs)

    def close(self):
        pass


def fill(source, warehouse, force=False, prune=False, watcher=None, **flags):
    """Process one cohort and give the run's `Outcome`. `flags` are the fields of `Flags`."""
    request = Request((str(source),), str(warehouse), Flags(**flags), force=force, prune=prune)
    watcher = watcher or Watcher()
    with open_session(request, InTurn(), watcher) as session:
        (plan,) = session.plans
        return run_cohort(session, plan, watcher)


def rows(warehouse, query, *values):
    with beatlake.connect(warehouse) as connection:
        return connection.execute(query, values).fetchall()


def value(warehouse, query, *values):
    ((only,),) = rows(warehouse, query, *values)
    return only


def results(warehouse):
    """Give all that two ways to the same warehouse must agree on."""
    columns = dict.fromkeys(("beats", "intervals", "episodes", "agreement"), "*") | {
        "records": "* EXCLUDE (run_id, source, fingerprint)",
        "signals": "* EXCLUDE (run_id, fingerprint)",
        "hrv": "* EXCLUDE (run_id)",
    }
    return {view: rows(warehouse, f"SELECT {columns[view]} FROM {view} ORDER BY ALL") for view in columns}
