"""`breathtalk acknowledge`."""

from typing import Annotated

import typer

from breathtalk.commands._arguments import StudyFolder


def command(
    folder: StudyFolder,
    findings: Annotated[
        list[str],
        typer.Argument(
            metavar="FINDING...",
            help="A code, such as belt-loose, for all of its findings; or one finding's id from the table.",
        ),
    ],
    participant: Annotated[str | None, typer.Option(metavar="P", help="Only this person's findings.")] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="What you found out, to keep with them.")] = "",
) -> None:
    """Mark findings as looked into, so that they stop asking for attention."""
    from breathtalk.catalog.study import open_study
    from breathtalk.catalog.study.acknowledgements import ACKNOWLEDGED
    from breathtalk.flows.manage.acknowledging import acknowledge
    from breathtalk.schemas.findings.grouping import finding_lines
    from breathtalk.schemas.text import count

    study = open_study(folder)
    chosen = acknowledge(study, findings, participant, note)
    print(f"Acknowledged {count(len(chosen), 'finding')}:", *finding_lines(chosen), sep="\n  ")
    print("The `findings` table and the report follow at the next `breathtalk run`.")
    print(f"To undo, delete their rows from {study.home.path(ACKNOWLEDGED.file)}")
