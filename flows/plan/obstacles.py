"""Why a run must be refused: it would lose, or misplace in time, the results of raw files that are gone."""

from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.plan.days import owner
from breathtalk.flows.plan.inventory import fits
from breathtalk.flows.plan.planning import Plan
from breathtalk.schemas.errors import MissingFilesError, SettingsError, StoredDataError


def require_nothing_lost(plan: Plan) -> None:
    """Raise MissingFilesError if there is an obstacle to running."""
    if obstacle := obstacle_to_running(plan):
        raise MissingFilesError(obstacle)


def require_patterns_fit(plan: Plan) -> None:
    """Refuse an `--only` that matches no missing file, which would otherwise seem to have worked."""
    for pattern in plan.raw.only:
        gone = [*plan.raw.gone(), *_published_but_forgotten(plan)]
        if not any(fits(path, pattern) for path in gone):
            raise SettingsError(
                f"--only {pattern!r} matches no missing file, so nothing was done. Delete the file first, "
                "and give its path as `status` lists it, such as raw/main/007/day1.csv."
            )


def obstacle_to_running(plan: Plan) -> str | None:
    """Say why a run would be refused, and what to do. None if it wouldn't be."""
    raw, sites = plan.raw, plan.study.settings.sites
    if raw.prune and not raw.only:
        return None
    missing = raw.missing()
    if paths := [path for path in missing if owner(path)[0] not in sites]:
        return _refusal(paths, "their site is no longer in study.toml", "Put the site back")

    unreadable = missing + [path for path in raw.recordings if raw.missing_companions(path)]
    if paths := [path for path in unreadable if raw.is_cut_otherwise(path)]:
        cause = "they were cut into days with another time zone or day_starts_at"
        return _refusal(paths, cause, "Restore the files, or undo the setting")

    if paths := [path for path in _published_but_forgotten(plan) if not raw.is_pruned(path)]:
        return _refusal(paths, "the ledger in store/ has lost them", "Restore the files, or store/")
    return None


def _published_but_forgotten(plan: Plan) -> list[str]:
    """Files that are gone, and that the tables were made from, though the ledger knows nothing of them."""
    if plan.raw.read and not plan.ledger.damaged:
        return []
    try:
        sources = PublishedTables(plan.study.tables).read("provenance")["path"].unique().to_pylist()
    except StoredDataError:  # no tables, so none to protect
        return []
    paths = [source.removeprefix("raw/") for source in sources]
    return [path for path in paths if plan.raw.is_gone(path) and path not in plan.raw.read]


def _refusal(paths: list[str], cause: str, remedy: str) -> str:
    others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    return (
        f"The results of missing files can't be kept, because {cause}: raw/{paths[0]}{others}. "
        f"{remedy}, or drop those results with `run --prune`."
    )
