"""Lab Streaming Layer finds streams by broadcast, so it runs only in a network that has nothing but loopback.

pytest runs this file as a script in such a network. The script's exit status is the result.
"""

import importlib.util
import shutil
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from breathtalk.flows.live import lsl
from breathtalk.schemas.errors import BreathtalkError

ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


@pytest.mark.slow
def test_a_stream_is_found_read_and_found_again():
    if not importlib.util.find_spec("pylsl"):
        pytest.skip("pylsl is not installed")
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made here")
    trial = subprocess.run([*ISOLATED, sys.executable, __file__], capture_output=True, text=True, timeout=180)
    assert trial.returncode == 0, trial.stderr


def test_the_belt_is_chosen_as_in_a_file():
    labels = ["ECG", "Resp abdomen", "Resp chest", "RESP rate"]
    assert [lsl.belt_place(labels, channel) for channel in (None, "resp abdomen", 1)] == [2, 1, 0]
    assert lsl.belt_place(["Force"], None) == 0
    for unclear, channel in ((["RESP1", "RESP2"], None), (["1", "2"], None), (labels, 5), (labels, "EEG")):
        with pytest.raises(BreathtalkError, match="Give --channel"):
            lsl.belt_place(unclear, channel)


def trial():
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("This network has more than loopback.")
    import pylsl

    def outlet(source_id, name="Belt", rate_hz=25):
        info = pylsl.StreamInfo(name, "Respiration", 2, rate_hz, "int32", source_id)
        info.set_channel_labels(["ECG", "RESP"])
        return pylsl.StreamOutlet(info)

    def heard_until(condition):
        deadline = time.monotonic() + 30
        while not condition(heard := next(listening)):
            assert time.monotonic() < deadline
        return heard

    def sent(sender, values):
        heard_until(lambda _: sender.have_consumers())
        sender.push_chunk([[0, value] for value in values])
        time.sleep(0.5)
        return heard_until(lambda heard: np.isfinite(heard.values).any()), time.time()

    senders = [outlet("ours"), outlet("theirs"), outlet("events", "Irregular", 0)]
    for name, message in (("", "one of these: Belt"), ("Belt", "Several streams"), ("Irregular", "--rate")):
        with pytest.raises(BreathtalkError, match=message):
            lsl.LslStream(name, None, None)

    stream = lsl.LslStream("ours", None, None)
    listening = iter(stream)
    first, first_at = sent(senders[0], range(50))
    assert stream.rate_hz == 25 and first.values.tolist() == list(range(50))
    np.testing.assert_allclose(first.times, np.arange(50) / 25, atol=1e-3)

    del senders[0]
    heard_until(lambda heard: np.isnan(heard.values).any())
    assert stream.is_stalled and "theirs" in stream.warnings["namesake"] and not senders[0].have_consumers()

    again, again_at = sent(outlet("ours"), [7, 8])
    assert again.values.tolist() == [7, 8] and not stream.is_stalled and not stream.warnings
    assert again.times[-1] - first.times[-1] == pytest.approx(again_at - first_at, abs=2)

    # pylsl's default source ids, as three starts of one program get them.
    senders = [outlet("-4223391260912345678", "Plain")]
    stream = lsl.LslStream("Plain", None, None)
    listening = iter(stream)
    neighbour = outlet("812339126091234567", "Plain")
    heard_until(lambda _: len([each for each in stream._watcher.results() if each.name() == "Plain"]) == 2)
    sent(senders[0], [1, 2])
    del senders[0]
    heard_until(lambda _: "namesake" in stream.warnings)
    restarted = outlet("7323391260912345678", "Plain")
    assert sent(restarted, [3, 4])[0].values.tolist() == [3, 4]
    assert not neighbour.have_consumers()

    # A connection that has died without a word gives no samples and no error.
    lsl._REOPEN_AFTER_S = 0
    stream._inlet = dead = SimpleNamespace(pull_chunk=lambda **_: (np.empty((0, 2)), np.empty(0)))
    heard_until(lambda _: stream._inlet is not dead)
    lsl._REOPEN_AFTER_S = 10
    assert sent(restarted, [5, 6])[0].values.tolist() == [5, 6]


if __name__ == "__main__":
    trial()
