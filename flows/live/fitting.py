"""A fitting that `live` leads a person through, and whose rows it adds to the study's fitting.csv."""

from breathtalk.catalog.study import Study
from breathtalk.catalog.study.fitting import add_fitting, require_room_for
from breathtalk.catalog.study.withdrawals import withdrawn_people
from breathtalk.flows.live.stream import chosen_site
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.text import plain_id
from breathtalk.tasks.live.routine import Routine


class LiveFitting:
    """One person's routine, and the study that its rows are for."""

    def __init__(self, study: Study, site: str | None, participant: str) -> None:
        """Raises SettingsError now if the rows couldn't be saved, so that nobody sits through it in vain."""
        self._study, self._site = study, chosen_site(study, site)
        self._participant = plain_id(participant.strip())
        if (self._site, self._participant) in withdrawn_people(study):
            raise SettingsError(f"{self._participant!r} has withdrawn from the study. Check the id.")
        require_room_for(study.home, study.settings, self._participant)
        self.routine = Routine()

    def save(self, start_s: float) -> str:
        """Add the rows, and return a sentence that says so.

        Args:
            start_s: The instant of the first sample, in seconds since 1970 UTC.

        Raises:
            InputError: The routine was not finished.
        """
        if not self.routine.is_finished:
            raise InputError("The signal ended before the fitting did, so no rows were added. Begin again.")
        first_s = round(start_s)
        steps = {step.label: (first_s + step.start_s, first_s + step.end_s) for step in self.routine.done}
        path = add_fitting(self._study.home, self._study.settings, self._site, self._participant, steps)
        folder = f"raw/{self._site}/{self._participant}/"
        return (
            f"Two rows were added to {path}. The next run needs the recording of these minutes in {folder}."
        )
