"""What workers do to train and score throat models. Nothing here may import Prefect."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from breathtalk.catalog.study import Study
from breathtalk.flows.days import Day
from breathtalk.flows.throat_chain import load_clips, owner_of
from breathtalk.schemas.model import Model
from breathtalk.schemas.settings.throat import ThroatSettings
from breathtalk.schemas.sound import ClipQuality, Clips, LabelledClips
from breathtalk.tasks.labels import LabelFile
from breathtalk.tasks.labels.throat import clip_labels
from breathtalk.tasks.throat import validation
from breathtalk.tasks.throat.clips import run_numbers, screen_clips
from breathtalk.tasks.throat.training import fit_throat


@dataclass(frozen=True)
class SoundWithLabels:
    day: Day
    group: str
    files: list[LabelFile]

    @property
    def person(self) -> str:
        return f"{self.day.key.site}/{self.day.key.participant}"

    def usable_clips(self, study: Study) -> Clips:
        clips = load_clips(study, self.day)
        return clips[screen_clips(clips, study.settings.throat) == ClipQuality.OK]

    def load(self, study: Study) -> LabelledClips:
        clips = self.usable_clips(study)
        labels = clip_labels(self.files, clips)
        bouts = np.char.add(f"{self.day.name}/", run_numbers(clips, labels).astype(str))
        person, group = (np.full(len(clips), name) for name in (owner_of(study, self.day), self.group))
        return LabelledClips(clips.features, labels, person, group, bouts)[labels != ""]


def coverage(study: Study, day: SoundWithLabels) -> tuple[Counter[str], list[str]]:
    """The clips of each label, and the files that label any."""
    clips = day.usable_clips(study)
    in_use = [file.name for file in day.files if (clip_labels([file], clips) != "").any()]
    return Counter(filter(None, clip_labels(day.files, clips).tolist())), in_use


def fit(study: Study, days: list[SoundWithLabels], settings: ThroatSettings) -> Model:
    return fit_throat(_joined(study, days), settings.training)


def answers(study: Study, days: list[SoundWithLabels], model: Model) -> pd.DataFrame:
    return validation.answers(_joined(study, days), model, study.settings.throat)


def fold(
    study: Study,
    days: list[SoundWithLabels],
    settings: ThroatSettings,
    protocol: validation.Protocol,
    number: int,
    count: int,
) -> pd.DataFrame | None:
    """None if the clips make fewer folds."""
    clips = _joined(study, days)
    sets = validation.held_out_sets(clips, protocol, count)
    return validation.validate_fold(clips, sets[number], protocol, settings) if number < len(sets) else None


def _joined(study: Study, days: list[SoundWithLabels]) -> LabelledClips:
    return LabelledClips.joined([day.load(study) for day in days])
