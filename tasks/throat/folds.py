"""Ways to split labelled clips. Each gives every clip the number of its fold."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from breathtalk.schemas.sound import LabelledClips


def by_group(clips: LabelledClips, count: int) -> NDArray[np.intp]:
    """With as many folds as people, BodyScope's leave-one-participant-out.

    Groups are dealt out in order of their rarest class, so that each fold gets some of it.
    """
    table = pd.DataFrame({"group": clips.group, "label": clips.label})
    table["clips"] = table.groupby("label").label.transform("size")
    ranked = table.sort_values(["clips", "label", "group"]).group.unique()
    return pd.Index(ranked).get_indexer(clips.group) % count


def by_bout(clips: LabelledClips, count: int) -> NDArray[np.intp]:
    """With as many folds as a person has bouts of a class, its leave-one-sample-per-participant-out."""
    table = pd.DataFrame({"person": clips.person, "label": clips.label, "bout": clips.bout})
    ranked = table.sort_values(["label", "person"], kind="stable").bout.unique()
    return pd.Index(ranked).get_indexer(clips.bout) % count


def turn_within(*keys: NDArray) -> NDArray[np.intp]:
    """For each row, how many before it have the same keys."""
    return pd.Series(keys[0]).groupby(list(keys)).cumcount().to_numpy()
