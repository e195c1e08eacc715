"""How well a belt and a throat microphone agree on speech. Neither is the truth."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from breathtalk.schemas.sound import ClipQuality, Clips, ClipVerdicts
from breathtalk.tasks.throat.clips import covered_share

_JUDGED_SHARE = 0.9  # of a clip, by the belt


def speech_agreement(clips: Clips, verdicts: ClipVerdicts, breaths: pa.Table) -> dict[str, float | None]:
    """By clip. The belt says speaking if breaths of speech fill half of it. Empty with nothing to compare."""
    judged = breaths.filter(breaths["speaking"].is_valid())
    spans = np.column_stack(
        [judged[name].cast(pa.int64()).to_numpy() / 1e6 for name in ("start_time", "end_time")]
    )
    share = covered_share(clips, spans)
    compared = (verdicts.quality == ClipQuality.OK) & (share >= _JUDGED_SHARE)
    if not compared.any():
        return {}
    belt = covered_share(clips, spans[judged["speaking"].to_numpy()]) >= share / 2
    throat = verdicts.likeliest == "speaking"

    def minutes(chosen: NDArray[np.bool_]) -> float:
        return float(clips.duration_s[compared & chosen].sum()) / 60

    total, cells = (
        minutes(compared),
        [minutes(belt & throat), minutes(belt & ~throat), minutes(~belt & throat)],
    )
    names = ("speech_both_minutes", "speech_belt_only_minutes", "speech_throat_only_minutes")
    return {"compared_minutes": total, **dict(zip(names, cells, strict=True)), **agreement(total, *cells)}


def agreement(total: float, both: float, belt_only: float, throat_only: float) -> dict[str, float | None]:
    belt, throat, differ = (
        (both + belt_only) / total,
        (both + throat_only) / total,
        (belt_only + throat_only) / total,
    )
    by_chance = belt * (1 - throat) + throat * (1 - belt)
    return {
        "speech_agreement_percent": 100 * max(1 - differ, 0),
        "speech_kappa": max(1 - differ / by_chance, -1) if by_chance > 1e-9 else None,
    }
