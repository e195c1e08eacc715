"""A belt that publishes its samples through Lab Streaming Layer."""

import re
import time
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from breathtalk.flows.live.sources import LiveDevice
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.settings.sources import Place
from breathtalk.tasks.ingest.names import kind_of
from breathtalk.tasks.live.timeline import Floats

PREFIX = "lsl:"
_FIRST_SEARCH_S = 10
_SEARCH_S = 1.0  # a shorter one may miss streams
_CONNECTING_S = 3.0
_REOPEN_AFTER_S = 10.0  # of silence from a sender that still answers searches
_PULL_SAMPLES = 1024
# pylsl's default source id is a 64-bit hash, which differs each time that the sender starts.
_DEFAULT_SOURCE_ID = re.compile(r"-\d{1,19}|\d{16,19}")

StreamInfo = Any  # pylsl's, which may not be installed


class LslStream(LiveDevice):
    """The stream of this name or source id. If it is lost, it is sought until it is back."""

    def __init__(self, name: str, rate_hz: float | None, channel: Place | None) -> None:
        self._lsl = _library()
        self._seen_beside: set[str] = set()  # the uids of streams that were there while ours was sending
        found = self._find(name)
        if found.channel_format() == self._lsl.cf_string:
            raise InputError(
                f"The stream {_described(found)} holds text, not a signal. Give the belt's stream."
            )
        if not (rate_hz or found.nominal_srate()):
            raise SettingsError(f"The stream {_described(found)} doesn't state its rate. Give --rate.")
        super().__init__(f"the stream {found.name()}", rate_hz or found.nominal_srate())
        self._identity = _identity(found)
        self._inlet: Any = None
        self._watcher = None if _own_id(found) else self._lsl.ContinuousResolver()
        if not self._connect(found):
            raise InputError(
                f"The stream {_described(found)} doesn't answer. Check its program, and the firewall."
            )
        self._place = belt_place(self._labels, channel)
        self.name += f", channel {self._labels[self._place]}" if len(self._labels) > 1 else ""

    def _find(self, name: str) -> StreamInfo:
        deadline = time.monotonic() + (_FIRST_SEARCH_S if name else 0)
        while True:
            seen = self._lsl.resolve_streams(_SEARCH_S)
            named = [info for info in seen if name and name in (info.name(), info.source_id())]
            if named or time.monotonic() > deadline:
                break
        if len(named) == 1:
            self._seen_beside.update(info.uid() for info in seen)
            return named[0]
        listed = ", ".join(sorted(map(_described, named or seen)))
        if named:  # they may be two people's
            raise SettingsError(
                f"Several streams are called {name!r}: {listed}. Give {PREFIX} and a source id."
            )
        if not seen:
            raise InputError("No Lab Streaming Layer stream was found. Start the belt's program first.")
        fault = f"There is no stream {name!r}." if name else "No stream was named."
        raise SettingsError(f"{fault} Give {PREFIX} and one of these: {listed}.")

    def _connect(self, found: StreamInfo) -> bool:
        # The library's own recovery works only for streams that have a source id.
        inlet = self._lsl.StreamInlet(found, recover=False)
        try:
            self._labels = _labels(inlet.info(_CONNECTING_S))
            inlet.open_stream(_CONNECTING_S)
        except (self._lsl.util.LostError, self._lsl.util.TimeoutError):
            return False
        self._inlet, self._uid = inlet, found.uid()
        self._alive_at = time.monotonic()
        return True

    def _receive(self) -> Floats:
        batches = [np.empty((2, 0))]
        try:
            while self._inlet:
                samples, stamps = self._inlet.pull_chunk(max_samples=_PULL_SAMPLES, as_numpy=True)
                batches.append(np.array([stamps, samples[:, self._place]], float))
                if len(stamps) < _PULL_SAMPLES:
                    break
        except self._lsl.util.LostError:
            self._inlet = None
        batch = np.hstack(batches)
        if batch.size:
            self._alive_at = time.monotonic()
            self._note_other_streams()
        elif self._inlet is None or self.is_stalled:  # a sender that lost power can't say goodbye
            self._reconnect()
        return batch

    def _note_other_streams(self) -> None:
        """Without a source id, two belts on one computer look alike. One that ran beside ours is another."""
        if self._watcher:
            self._seen_beside.update(info.uid() for info in self._watcher.results())

    def _reconnect(self) -> None:
        """Only to the same device: another of the same name may be on someone else."""
        seen = self._lsl.resolve_streams(_SEARCH_S)
        namesakes = [info for info in seen if info.name() == self._identity[0]]
        ours = [info for info in namesakes if info.uid() == self._uid]
        restarted = [info for info in namesakes if self._may_be_restarted(info)]
        self.warnings.pop("namesake", None)
        if ours:
            # A connection can die unnoticed, as when a router forgets it.
            if self._inlet is None or time.monotonic() - self._alive_at > _REOPEN_AFTER_S:
                self._connect(ours[0])
        elif len(restarted) == 1:
            self._connect(restarted[0])
        elif namesakes:
            self.warnings["namesake"] = (
                f"The stream {_described(namesakes[0])} may be another device's, so it is not used. "
                "If it is this belt's, start again."
            )

    def _may_be_restarted(self, info: StreamInfo) -> bool:
        """Whether a new stream is from the device that we were listening to."""
        if _identity(info) != self._identity:
            return False
        return bool(_own_id(info)) or info.uid() not in self._seen_beside


def belt_place(labels: Sequence[str], channel: Place | None) -> int:
    """The channel that was asked for, or else the one that would be taken for the belt in a file."""
    if isinstance(channel, int):
        places = [channel - 1] if 1 <= channel <= len(labels) else []
    elif channel:
        places = [place for place, label in enumerate(labels) if label.casefold() == channel.casefold()]
    else:
        kinds = [kind_of(label) for label in labels]
        places = [place for place, kind in enumerate(kinds) if kind == min(kinds) and kind.is_belt]
        places = [0] if len(labels) == 1 else places
    if len(places) != 1:
        fault = f"No one channel is {channel!r}" if channel else "It is unclear which channel is the belt"
        raise SettingsError(f"{fault}. Give --channel, with one of these or its number: {', '.join(labels)}.")
    return places[0]


def _library() -> ModuleType:
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:  # the latter if it has no liblsl for this system
        raise SettingsError(
            f"Lab Streaming Layer can't be loaded ({str(error).splitlines()[0]}). "
            'Install it with: pip install "breathtalk[lsl]"'
        ) from None
    return pylsl


def _labels(info: StreamInfo) -> list[str]:
    """Not by `get_channel_labels`, which prints its complaints among our output."""
    labels, channel = [], info.desc().child("channels").child("channel")
    for number in range(1, info.channel_count() + 1):
        labels.append(channel.child_value("label") or str(number))
        channel = channel.next_sibling()
    return labels


def _own_id(info: StreamInfo) -> str:
    """The source id, if it names the device. Empty if there is none, or the library made it up."""
    return "" if _DEFAULT_SOURCE_ID.fullmatch(info.source_id()) else info.source_id()


def _identity(info: StreamInfo) -> tuple[object, ...]:
    device = _own_id(info) or info.hostname()
    return info.name(), device, info.nominal_srate(), info.channel_count(), info.channel_format()


def _described(info: StreamInfo) -> str:
    return f"{info.name()} (source id {info.source_id()})" if info.source_id() else info.name()
