"""The flow that a Prefect deployment runs. It reads the study's settings afresh each time."""

from pathlib import Path

from breathtalk.catalog.study import open_study
from breathtalk.flows.run import run_study
from breathtalk.flows.runtime.prefect_flow import State, deployable, final_state


@deployable
def scheduled_run(study: str, workers: int | None = None, scheduler: str | None = None) -> State:
    """Bring a study's tables up to date."""
    try:
        result = run_study(open_study(Path(study)), workers, scheduler)
    except Exception as error:
        print(f"The run failed: {error}", flush=True)  # Prefect's own console log is off
        raise
    print(result.headline, flush=True)
    if result.report_failure:
        print(result.report_failure, flush=True)
    return final_state(result)
