"""`breathtalk status`."""

from breathtalk.commands._arguments import StudyFolder


def command(folder: StudyFolder) -> None:
    """Show what is done, stale or doubtful, and why."""
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _display
    from breathtalk.flows.sensors.accelerometer import ACCELEROMETER
    from breathtalk.flows.sensors.belt import BELT
    from breathtalk.flows.status.study import preview

    status, pending = preview(open_study(folder))
    sensors = {sensor for site in status.sites for sensor in site.sensors}
    print(f"Study: {status.name}")
    if BELT.name in sensors or not sensors:
        print(f"Belt model: {status.sensors[BELT.name].model_id}")
    accelerometer = status.sensors[ACCELEROMETER.name]
    if accelerometer.days:
        print(f"Accelerometer model: {accelerometer.model_id} (speaking only; not comparable with a belt)")
    _display.print_totals(status)
    if status.published_at:
        print(f"Published: {status.published_at:%Y-%m-%d %H:%M} UTC")
        print("The models' accuracy and limits are under Methods in the report (`breathtalk report`).")
        _display.print_coverage(status)
    for site in status.sites:
        if BELT.name in site.sensors or not site.sensors:
            print(f"Calibration of {site.name}: {site.calibration}")
    _display.print_problems(status)
    _display.print_pending(pending)
