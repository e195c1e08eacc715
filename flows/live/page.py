"""The page that shows a session. All is drawn here; the browser only fetches the newest view."""

import base64
import hashlib
import itertools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from breathtalk.flows.live.session import REMEMBERED_S, Session
from breathtalk.flows.results.report.pages import COLOURS, VERDICTS, templates
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.live.advice import recent_features
from breathtalk.tasks.live.detector import DELAY_S, NO_BREATH, WARMING_UP, Second
from breathtalk.tasks.live.timeline import Floats
from breathtalk.tasks.runs import runs

REDRAW_S = 0.25
_SHOWN_S = 60
_TOP, _HEIGHT = 30, 170  # of the plot, in pixels. Places along it are percentages of its width.

_STATE_COLOURS = {
    "speaking": COLOURS["speaking"],
    "listening": COLOURS["conversation"],
    "quiet": "#b8c1c9",
    "unusable": VERDICTS["belt_loose"][1],
}
_REASONS = {name: words for name, (words, _) in VERDICTS.items()}
_REASONS |= {"gap": "no signal", WARMING_UP: "warming up", NO_BREATH: "no breath found"}
_FEATURES = {  # in words, and the format
    "breaths_per_minute": ("Breaths a minute", ".1f"),
    "inhalation_s": ("Inhalation (s)", ".2f"),
    "exhalation_s": ("Exhalation (s)", ".2f"),
    "ie_ratio": ("Inhalation ÷ exhalation", ".2f"),
    "exhalation_change_s": ("Change in exhalation (s)", ".2f"),
    "b_duration_s": ("Time at the bottom (s)", ".2f"),
    "stretch": ("Stretch (device units)", ".4g"),
}


class Page:
    """Keeps `documents` up to date for a server."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._drawn_at = -np.inf
        script = templates().get_template("live.js").render(redraw_ms=round(REDRAW_S * 1000))
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        frame = templates().get_template("live.html")
        self.documents = {"": frame.render(session=session, live_script=Markup(script), live_digest=digest)}
        self.redraw()

    def redraw(self) -> None:
        if self._session.has_ended or time.monotonic() - self._drawn_at >= REDRAW_S:
            self.documents["view"] = templates().get_template("live_view.html").render(_view(self._session))
            self._drawn_at = time.monotonic()


def in_words(second: Second) -> str:
    if second.reason == WARMING_UP:
        return _REASONS[WARMING_UP]
    return f"{second.state}: {_REASONS[second.reason]}" if second.reason else second.state


def clock(time_s: float) -> str:
    """Such as 4:07, or 1:04:07."""
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"


@dataclass(frozen=True)
class _TimeAxis:
    """Places the times of a stretch that ends now."""

    end_s: float
    length_s: int

    def x(self, time_s: Any) -> Any:
        return np.round(100 * np.clip(1 + (time_s - self.end_s) / self.length_s, 0, 1), 2)

    def ticks(self, step_s: int) -> list[tuple[float, str]]:
        first = max(int(np.ceil((self.end_s - self.length_s) / step_s)) * step_s, 0)
        return [(self.x(time_s), clock(time_s)) for time_s in range(first, int(self.end_s) + 1, step_s)]

    def bands(self, seconds: Sequence[Second]) -> Iterator[tuple[float, float, str, str]]:
        """The left edge, width, colour and words of each run of like verdicts."""
        for words, alike in itertools.groupby(seconds[-self.length_s :], in_words):
            run = list(alike)
            left, right = self.x(run[0].time_s), self.x(run[-1].time_s + 1)
            if right > left:
                yield left, round(right - left, 2), _colour(run[0]), words


def _colour(second: Second) -> str:
    return "#e8ecef" if second.reason == WARMING_UP else _STATE_COLOURS[second.state]


def _view(session: Session) -> dict[str, Any]:
    seconds = list(session.latest)
    minute = _TimeAxis(session.heard_s, _SHOWN_S)
    overview = _TimeAxis(max(session.heard_s, REMEMBERED_S), REMEMBERED_S)
    return {
        "session": session,
        "newest": seconds[-1] if seconds else None,
        "in_words": in_words,
        "colour_of": _colour,
        "clock": clock,
        "delay_s": DELAY_S,
        "state_colours": _STATE_COLOURS,
        "ticks": minute.ticks(10),
        "bands": list(minute.bands(seconds)),
        "undecided_x": minute.x(seconds[-1].time_s + 1 if seconds else 0),
        "overview_ticks": overview.ticks(60),
        "overview_bands": list(overview.bands(seconds)),
        "features": _feature_rows(session),
        **_trace(session, minute),
    }


def _trace(session: Session, axis: _TimeAxis) -> dict[str, Any]:
    """The waveform with inhaling up, the marks of its breaths, and the values at its top and bottom."""
    values = session.waveform(_SHOWN_S).values
    present = ~np.isnan(values)
    if not present.any():
        return {"trace": "", "starts": [], "peaks": [], "limits": ()}
    # One spike must not flatten the breaths around it.
    bottom, top = np.quantile(values[present], [0.002, 0.998])
    margin = (top - bottom) / 10 or 1
    bottom, top = bottom - margin, top + margin
    decimals = max(1 - int(np.floor(np.log10(margin))), 0)
    if not session.detector.wearing.inhales_up(session.detector.judge.polarity):
        bottom, top = top, bottom
    first_s = axis.end_s - _SHOWN_S
    xs = axis.x(first_s + np.arange(len(values)) / RATE_HZ)
    ys = np.round(_TOP + _HEIGHT * np.clip((top - values) / (top - bottom), 0, 1), 1)
    points = [f"{x},{y}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True)]

    def marks(column: str) -> list[tuple[float, float]]:
        if (look := session.detector.look) is None:
            return []
        times_s: Floats = look.screening.start_s + look.breaths[column].to_numpy()
        at = np.rint((times_s - first_s) * RATE_HZ).astype(int)
        return [(xs[k], ys[k]) for k in at if 0 <= k < len(values) and present[k]]

    return {
        "trace": "".join("M" + " ".join(points[start:stop]) for start, stop in runs(present)),
        "starts": marks("start_s"),
        "peaks": marks("peak_s"),
        "limits": [f"{limit:.{decimals}f}" for limit in (top, bottom)],
    }


def _feature_rows(session: Session) -> list[tuple[str, list[str]]]:
    look = session.detector.look
    features, rows = recent_features(look) if look else {}, []
    for name, (words, layout) in _FEATURES.items():
        values = features.get(name, np.empty(0))
        figures = [values[-1], np.median(values)] if len(values) else []
        figures += [values.std(ddof=1)] if len(values) > 1 else []
        rows.append((words, [format(figure, layout) for figure in figures] + [""] * (3 - len(figures))))
    return rows
