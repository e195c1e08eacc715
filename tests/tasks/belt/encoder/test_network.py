from pathlib import Path

import numpy as np
import pytest

from breathtalk.catalog.models import bundled_model
from breathtalk.tasks.belt.encoder import network
from breathtalk.tasks.belt.encoder.examples import EXCERPT_SAMPLES, Material, Pool, Source, draw_example
from breathtalk.tasks.belt.encoder.inputs import STEP_SAMPLES, network_inputs

WAVE = np.cumsum(np.random.default_rng(0).normal(size=4000))
USABLE = np.ones(len(WAVE), bool)
STORED = Path(__file__).with_name("pytorch_outputs.npz")


def test_the_edges_of_blocks_leave_no_trace(monkeypatch):
    weights = bundled_model("encoder").arrays
    whole = network.encode(WAVE, USABLE, weights)
    monkeypatch.setattr(network, "_BLOCK", 512)
    np.testing.assert_allclose(network.encode(WAVE, USABLE, weights), whole, atol=1e-3)


def test_time_far_from_any_usable_is_skipped_and_the_rest_is_unchanged(monkeypatch):
    weights, wave = bundled_model("encoder").arrays, np.tile(WAVE, 3)
    usable = np.arange(len(wave)) < len(WAVE)
    whole = network.encode(wave, usable, weights)
    monkeypatch.setattr(network, "_BLOCK", 512)
    skipping = network.encode(wave, usable, weights)
    read = len(WAVE) // STEP_SAMPLES + 64
    np.testing.assert_allclose(skipping[:read], whole[:read], atol=1e-3)
    assert whole[-500:].all() and not skipping[-500:].any()


def test_a_layer_is_a_centred_dilated_convolution():
    values = np.arange(1, 9, dtype=np.float32)[:, None]
    kernel = np.float32([1, 10, 100]).reshape(3, 1, 1)
    result = np.zeros_like(values)
    network._add_layer(result, network._padded(values, 2), kernel, np.float32([-1]), dilation=2)
    assert result.ravel().tolist() == [309, 419, 530, 641, 752, 863, 74, 85]


def from_pytorch():
    """A narrow network of the bundled one's shape: its weights, and what PyTorch makes of WAVE with them."""
    import torch

    from breathtalk.tasks.belt.encoder.trainable import TrainableNetwork

    torch.manual_seed(0)
    trainable = TrainableNetwork(6, tuple(bundled_model("encoder").arrays["dilations"].tolist()))
    inputs = torch.from_numpy(network_inputs(WAVE, USABLE)[None])
    for _ in range(30):
        trainable(inputs)  # moves the batch statistics off their defaults
    return trainable.weights() | {"outputs": trainable(inputs)[0].detach().numpy()}


def test_numpy_gives_the_stored_outputs_of_pytorch():
    with np.load(STORED) as file:
        stored = dict(file)
    assert stored["dilations"].tolist() == bundled_model("encoder").arrays["dilations"].tolist()
    assert stored["outputs"].std(axis=0).min() > 0.1
    np.testing.assert_allclose(network.encode(WAVE, USABLE, stored), stored["outputs"], atol=1e-4)


def test_numpy_gives_what_pytorch_gives_now():
    pytest.importorskip("torch", reason="PyTorch is only in the encoder extra")
    fresh = from_pytorch()
    np.testing.assert_allclose(network.encode(WAVE, USABLE, fresh), fresh["outputs"], atol=1e-4)


def test_the_second_network_gives_only_the_speaking_column():
    both = bundled_model("encoder").arrays
    wide = {name: array for name, array in both.items() if not name.startswith(network.SPEECH_PREFIX)}
    narrow = {name.removeprefix(network.SPEECH_PREFIX): both[name] for name in both.keys() - wide.keys()}
    expected = network.encode(WAVE, USABLE, wide)
    expected[:, network.Output.SPEAKING] = network.encode(WAVE, USABLE, narrow)[:, network.Output.SPEAKING]
    np.testing.assert_array_equal(network.encode(WAVE, USABLE, both), expected)


def test_examples_are_finite_and_keep_their_labels():
    quiet = Source(WAVE, np.zeros(len(WAVE)), np.zeros(len(WAVE)))
    rng = np.random.default_rng(0)
    material = Material([Pool([quiet], 1)], movements=[WAVE])
    inputs, targets = map(np.array, zip(*(draw_example(material, rng) for _ in range(100)), strict=True))
    assert inputs.shape == (100, EXCERPT_SAMPLES, 2)
    assert np.isfinite(inputs).all()
    assert np.nanmax(targets[..., network.Output.CONVERSATION]) == 0
    assert 0.05 < np.nanmean(targets[..., network.Output.UPSIDE_DOWN]) < 0.3
    assert 0.05 < np.nanmean(targets[..., network.Output.MOVING]) < 0.3


if __name__ == "__main__":  # with PyTorch installed, after the network's shape has changed
    np.savez_compressed(STORED, **from_pytorch())
