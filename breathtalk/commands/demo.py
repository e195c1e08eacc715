"""`breathtalk demo`."""

from pathlib import Path
from typing import Annotated

import typer

Folder = Annotated[Path, typer.Argument(metavar="[DIR]", help="Where the study goes.")]


def command(folder: Folder = Path("breathtalk-demo")) -> None:
    """Simulate a small study, process it, and compare the result with the truth."""
    from breathtalk.commands import _display
    from breathtalk.flows.manage import demo
    from breathtalk.flows.run import run_study

    with _display.progress_bars() as on_progress:
        study = demo.prepare_demo(folder, on_progress)
        result = run_study(study, on_progress=on_progress, first=demo.training_phases)
    _display.print_summary(result)
    print(
        "\nThe daily table, with the simulator's truth over usable time in brackets.\n"
        "Speaking is less sure than conversation, and both sensors miss much of the simulator's.\n"
        "An accelerometer gives speaking only: don't compare it with a belt."
    )
    _display.print_table(*demo.daily_beside_truth(study), text_columns=3)
    print("Sleep, detected as lying still, of those who wore the belt overnight:")
    _display.print_table(*demo.sleeps_beside_truth(study), text_columns=4)
    print("A couple who are often in conversation at the same time, and half of those times with each other:")
    _display.print_table(*demo.pairs_beside_truth(study), text_columns=2)
    print("Throat microphones, by a model trained on the first day's labels (`train --sensor throat`):")
    _display.print_table(*demo.activities_by_day(study), text_columns=2)
    print(
        "These recordings are simulated: they show how breathtalk works, not how accurate it is on people.\n"
        f"Next: open the report in a browser, or\n      breathtalk status {folder}\n"
        f'      breathtalk summary {folder}\n      breathtalk query {folder} "SELECT * FROM episodes"'
    )
    raise typer.Exit(result.exit_status)
