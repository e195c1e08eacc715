from breathtalk.commands._arguments import StudyFolder


def command(folder: StudyFolder) -> None:
    """Show what is done, stale or failed, and why."""
    from breathtalk.catalog.study import open_study
    from breathtalk.commands import _display
    from breathtalk.flows.status import preview

    status, pending = preview(open_study(folder))
    print(f"Study: {status.name}\nModel: {status.model_id}")
    _display.print_totals(status)
    if status.published_at:
        print(f"Published: {status.published_at:%Y-%m-%d %H:%M} UTC")
    _display.print_table(
        ["site", "participants", "days", "valid days", "usable hours"],
        [(s.name, s.participants, s.days, s.valid_days, s.usable_hours) for s in status.sites],
        text_columns=1,
    )
    for site in status.sites:
        print(f"Calibration of {site.name}: {site.calibration}")
    _display.print_doubtful_polarity(status)
    _display.print_problems(status)
    _display.print_pending(pending)
