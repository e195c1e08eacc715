"""`breathtalk live`."""

import json
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from breathtalk.schemas.errors import SettingsError

if TYPE_CHECKING:
    from breathtalk.catalog.study import Study
    from breathtalk.flows.live.session import Session
    from breathtalk.flows.live.sources import LiveSource
    from breathtalk.tasks.live.detector import Second

_SOURCE = "A raw file to replay, - for a sample on each line of standard input, or lsl:NAME for a stream."
_LAST_VIEW_S = 1.0  # for the browser to fetch it


def command(
    source: Annotated[str | None, typer.Argument(metavar="SOURCE", help=_SOURCE)] = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Play a simulated belt, in place of a source.")
    ] = False,
    rate: Annotated[
        float | None,
        typer.Option(
            min=4, max=5000, metavar="HZ", help="Samples a second, for a source that doesn't state its rate."
        ),
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="The belt's channel, by name or number from 1.")
    ] = None,
    speed: Annotated[
        float | None,
        typer.Option(min=0, metavar="N", help="Replay so many times faster than real time; 0 never waits."),
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="STUDY", help="Use this study's model and settings.")
    ] = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use this site's calibration and polarity.")
    ] = None,
    polarity: Annotated[
        Literal["auto", "inhale-up", "inhale-down"], typer.Option(help="Which way inhaling goes.")
    ] = "auto",
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also save the samples, in this new CSV file.")
    ] = None,
    fitting: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="Lead this participant through a fitting, and add it to fitting.csv."
        ),
    ] = None,
    format: Annotated[
        Literal["page", "jsonl"], typer.Option(help="Serve a page, or print a line for each second.")
    ] = "page",
) -> None:
    """Tell whether the wearer of a belt is speaking, as the signal arrives."""
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.live.fitting import LiveFitting
    from breathtalk.flows.live.recording import SavedStream
    from breathtalk.flows.live.session import Session
    from breathtalk.flows.live.stream import choose_judge

    if demo == (source is not None):
        raise SettingsError("Give either a SOURCE or --demo. A SOURCE is a raw file, - or lsl:NAME.")
    opened = open_study(study) if study else None
    judge = choose_judge(opened, site, polarity)
    guided = None
    if fitting is not None:
        if opened is None or demo:
            raise SettingsError("--fitting needs a real SOURCE, and the --study to add its rows to.")
        guided = LiveFitting(opened, site, fitting)
    recording = SavedStream(save) if save else None
    routine = guided.routine if guided else None
    session = Session(_open(source, rate, channel, speed, opened, site), judge, recording, routine)
    _say(f"Following {session.source.name}, by {judge.description}. Ctrl-C ends it.")
    with _stopped_by_signals(session):
        if format == "jsonl":
            _print_lines(session)
        else:
            _serve_page(session)
    if session.source.bad_lines:
        _say(f"Bad lines skipped: {session.source.bad_lines:,}.")
    if recording:
        _say(
            f"Samples saved in {save}: {recording.rows:,}."
            if recording.rows
            else "There was nothing to save."
        )
    if guided:
        _say(guided.save(session.source.start_s))


def _open(
    source: str | None,
    rate: float | None,
    channel: str | None,
    speed: float | None,
    study: "Study | None",
    site: str | None,
) -> "LiveSource":
    """Open the source that the command line names. Without one, it is the demo's."""
    from breathtalk.flows.live import lsl, replay, sources

    place = int(channel) if channel and channel.isdecimal() and int(channel) else channel
    if source is None:
        _refuse("--demo", rate=rate, channel=channel)
        return replay.replay_demo(1 if speed is None else speed)
    if source == "-":
        _refuse("standard input", speed=speed, channel=channel)
        if rate is None:
            raise SettingsError("Standard input needs --rate, the number of samples a second.")
        return sources.Lines(sys.stdin.fileno(), rate)
    if source.startswith(lsl.PREFIX):
        _refuse("a stream", speed=speed)
        return lsl.LslStream(source.removeprefix(lsl.PREFIX), rate, place)
    return replay.replay_file(Path(source), 1 if speed is None else speed, rate, place, study, site)


def _refuse(source: str, **options: object) -> None:
    """Stop if any of these options was given, since this source can't use it."""
    for name, value in options.items():
        if value is not None:
            raise SettingsError(f"--{name} has no meaning for {source}. Leave it out.")


@contextmanager
def _stopped_by_signals(session: "Session") -> Iterator[None]:
    """Ctrl-C and a service's stop end the input, so that the last seconds are still decided."""
    before = {n: signal.signal(n, lambda *_: session.stop()) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _with_warnings(session: "Session") -> Iterator[list["Second"]]:
    """Follow the session, and say each kind of warning, and each step of a fitting, when it begins."""
    said: set[str] = set()
    steps_said = set()
    for seconds in session.follow():
        for kind in session.source.warnings.keys() - said:
            _say(f"Warning: {session.source.warnings[kind]}")
        said = set(session.source.warnings)
        if (routine := session.routine) and (routine.current, routine.is_finished) not in steps_said:
            steps_said.add((routine.current, routine.is_finished))
            _say(f"Fitting: {routine.instruction}")
        yield seconds


def _print_lines(session: "Session") -> None:
    for seconds in _with_warnings(session):
        for second in seconds:
            print(json.dumps(asdict(second)), flush=True)


def _serve_page(session: "Session") -> None:
    """Keep the page up to date until the signal ends, and print each change of verdict."""
    from breathtalk.flows.live.page import Page, clock, in_words
    from breathtalk.flows.live.server import serving

    page, shown = Page(session), ""
    with serving(page.documents) as address:
        print(f"Open {address}", flush=True)
        for seconds in _with_warnings(session):
            page.redraw()
            for second in seconds:
                if in_words(second) != shown:
                    shown = in_words(second)
                    print(f"{clock(second.time_s):>8}  {shown}", flush=True)
                if second.event and second.event_time_s is not None:
                    news = "began" if second.event == "conversation_start" else "ended"
                    when = clock(second.event_time_s)
                    print(f"{clock(second.time_s):>8}  a conversation {news} at {when}", flush=True)
        time.sleep(_LAST_VIEW_S)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
