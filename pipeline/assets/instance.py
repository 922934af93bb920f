"""Looks after Dagster's own record of runs, for as long as `ui` serves it."""

from collections.abc import Iterator

import dagster as dg

from pipeline.assets.watching import WATCH
from pipeline.assets.workspace import PROBLEMS

_STATUS = dg.DagsterRunStatus


def recover(instance: dg.DagsterInstance) -> int:
    """Ends the runs that a closed terminal left open, as they would hold up the queue for ever. Returns how many."""
    left = instance.get_runs(dg.RunsFilter(statuses=[_STATUS.STARTING, _STATUS.STARTED, _STATUS.CANCELING]))
    for run in left:
        instance.report_run_failed(run, "The UI was closed during this run.")
    waiting = instance.get_runs(dg.RunsFilter(statuses=[_STATUS.QUEUED, _STATUS.NOT_STARTED]))
    for run in waiting:
        instance.report_run_canceled(run, "The UI was closed before this run began.")
    # Dagster remembers a sensor's switch, which would then outrank --watch.
    for state in instance.all_instigator_state():
        if state.instigator_name == WATCH:
            instance.delete_instigator_state(state.instigator_origin_id, state.selector_id)
    return len(left) + len(waiting)


class Endings:
    """The runs that end from now on, in words."""

    def __init__(self, instance: dg.DagsterInstance) -> None:
        self.instance = instance
        self.told = {run.run_id for run in self._latest()}

    def _latest(self) -> list[dg.DagsterRun]:
        return list(self.instance.get_runs(dg.RunsFilter(statuses=[_STATUS.SUCCESS, _STATUS.FAILURE]), limit=20))

    def news(self) -> Iterator[str]:
        for run in reversed(self._latest()):
            if run.run_id not in self.told:
                self.told.add(run.run_id)
                yield f"Run {run.run_id[:8]} " + ("succeeded." if run.is_success else "failed:")
                yield from () if run.is_success else self._fault(run).splitlines()

    def _fault(self, run: dg.DagsterRun) -> str:
        kinds = {dg.DagsterEventType.STEP_FAILURE, dg.DagsterEventType.RUN_FAILURE}
        for event in (entry.get_dagster_event() for entry in self.instance.all_logs(run.run_id, of_type=kinds)):
            if not event.is_step_failure:
                return event.message or ""
            failure = event.step_failure_data
            if failure.user_failure_data and PROBLEMS in failure.user_failure_data.metadata:
                return str(failure.user_failure_data.metadata[PROBLEMS].value)
            if failure.error:
                return (failure.error.cause or failure.error).message
        return ""
