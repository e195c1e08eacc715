"""Run the network with NumPy alone. Its weights are arrays in a model file.

Three strided layers bring the waveform down to one step every STEP_S seconds; dilated
residual layers then widen the view. The weights say how many of those there are, and how dilated.
They may also hold a second network of the same kind, which then gives the SPEAKING column.
"""

from enum import IntEnum

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.linalg import blas
from threadpoolctl import ThreadpoolController

from breathtalk.schemas.model import Arrays
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES, network_inputs

STRIDED_WIDTHS = (8, 4, 4)  # of the kernels; each layer halves the rate
SPEECH_PREFIX = "speaking."  # of the names of the second network's weights
_FIRST_DILATIONS = (1, 2, 4, 8, 16)  # of the first bundled network, whose file doesn't state them
_BLOCK = 2048 * STEP_SAMPLES  # small enough to stay in the processor's cache
_STRIDED_REACH = 9  # steps; more than the strided layers see to either side
_READ_NEAR = 64 * STEP_SAMPLES  # no feature reads the outputs farther than this from usable time
_LIBRARIES = ThreadpoolController()

Floats = NDArray[np.float32]


class Output(IntEnum):
    """Columns of the network's output, each a log-odds."""

    CONVERSATION = 0
    SPEAKING = 1
    UPSIDE_DOWN = 2
    NOT_BREATHING = 3
    MOVING = 4  # enough to hide the breathing; the first two bundled networks lack this column


def encode(wave: NDArray[np.floating], usable: NDArray[np.bool_], weights: Arrays) -> Floats:
    """Return (steps, len(Output)) for a waveform at WAVE_RATE_HZ. Far from usable time they may be zero."""
    padding = -len(wave) % STEP_SAMPLES
    usable = np.pad(usable, (0, padding))
    inputs = network_inputs(np.pad(wave, (0, padding), "edge"), usable)
    speech = {
        name.removeprefix(SPEECH_PREFIX): weights[name] for name in weights if name.startswith(SPEECH_PREFIX)
    }
    with _LIBRARIES.limit(limits=1):  # more threads round differently, and only add to the work
        outputs = _in_blocks(inputs, usable, weights)
        if speech:
            outputs[:, Output.SPEAKING] = _in_blocks(inputs, usable, speech)[:, Output.SPEAKING]
    return outputs


def _in_blocks(inputs: Floats, usable: NDArray[np.bool_], weights: Arrays) -> Floats:
    margin = (sum(_dilations(weights)) + _STRIDED_REACH) * STEP_SAMPLES
    outputs = np.zeros((len(inputs) // STEP_SAMPLES, len(weights["output.bias"])), np.float32)
    for start in range(0, len(inputs), _BLOCK):
        stop = start + _BLOCK
        if not usable[max(0, start - _READ_NEAR) : stop + _READ_NEAR].any():
            continue
        lead = min(start, margin)
        with_margins = _forward(inputs[start - lead : stop + margin], weights)
        block = with_margins[lead // STEP_SAMPLES : (lead + _BLOCK) // STEP_SAMPLES]
        outputs[start // STEP_SAMPLES : stop // STEP_SAMPLES] = block
    return outputs


def _dilations(weights: Arrays) -> list[int]:
    return [int(dilation) for dilation in weights.get("dilations", _FIRST_DILATIONS)]


def run_network(inputs: Floats, weights: Arrays) -> Floats:
    """The outputs of any network of this kind for one excerpt, given its inputs by sample and column."""
    with _LIBRARIES.limit(limits=1):
        return _forward(inputs, weights)


def _forward(values: Floats, weights: Arrays) -> Floats:
    halvings = sum(f"strided{k}.kernel" in weights for k in range(len(STRIDED_WIDTHS)))
    for k in range(halvings):
        kernel, bias = weights[f"strided{k}.kernel"], weights[f"strided{k}.bias"]
        # With two samples side by side in a row, a stride of two is a stride of one.
        pairs = _padded(values, len(kernel) // 2 - 1).reshape(-1, 2 * values.shape[1])
        values = np.zeros((len(values) // 2, len(bias)), np.float32)
        _add_layer(values, pairs, kernel.reshape(-1, pairs.shape[1], len(bias)), bias, dilation=1)
    dilations = _dilations(weights)
    margin = max(dilations)
    padded = _padded(values, margin)
    values = padded[margin:-margin]
    for k, dilation in enumerate(dilations):
        rows = padded[margin - dilation :]
        _add_layer(values, rows, weights[f"dilated{k}.kernel"], weights[f"dilated{k}.bias"], dilation)
    return values @ weights["output.kernel"][0] + weights["output.bias"]


def _padded(values: Floats, margin: int) -> Floats:
    padded = np.zeros((len(values) + 2 * margin, values.shape[1]), np.float32)
    padded[margin:-margin] = values
    return padded


def _add_layer(total: Floats, rows: Floats, kernel: Floats, bias: Floats, dilation: int) -> None:
    """Add a rectified convolution of `rows` to `total`. `kernel` is (width, channels in, channels out)."""
    result = _repeated(bias, len(total))
    for k, tap in enumerate(kernel):  # each is one matrix product on a plain slice
        blas.sgemm(1, tap.T, rows[k * dilation :][: len(result)].T, beta=1, c=result.T, overwrite_c=True)
    _add_rectified(total.reshape(-1), result.reshape(-1))


@njit(cache=True)
def _repeated(bias: Floats, rows: int) -> Floats:
    result = np.empty((rows, len(bias)), np.float32)
    for row in range(rows):
        for column in range(len(bias)):
            result[row, column] = bias[column]
    return result


@njit(cache=True)
def _add_rectified(total: Floats, values: Floats) -> None:
    for place in range(len(total)):
        total[place] += np.float32(0) if values[place] < 0 else values[place]
