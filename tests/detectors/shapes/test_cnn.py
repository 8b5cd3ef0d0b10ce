import numpy as np
import torch
from torch.nn import functional

from support.shapes import (
    HISTORY,
    PERIOD,
    assert_scores_match,
    beats,
    beats_model,
    fitted,
    naive_window,
)
from tickwatch.detectors.contract import Observations
from tickwatch.detectors.shapes.cnn import HIDDEN, reconstruction_errors
from tickwatch.detectors.shapes.cnn_training import Network


def naive_errors(model, window):
    """The same network from torch's own convolutions, on the window as one signal."""
    weights = {name: torch.tensor(array).double() for name, array in model.items()}
    values, patch = torch.tensor(window) * weights["gain"], len(window) // 16
    errors = torch.zeros_like(values)
    for turn in (0, 1):
        hidden = torch.arange(len(window)) // (2 * patch) % 2 == turn
        filters, flag = weights["embedding"][:, None, :-1], weights["embedding"][:, -1:]
        shown = (values * ~hidden)[None]
        state = functional.conv1d(shown, filters, weights["embedding_bias"], stride=patch)
        state = state + flag * hidden[::patch]
        for layer, gap in enumerate((1, 2, 4, 1)):
            filters = weights["filters"][layer].reshape(24, 3, 24).transpose(1, 2)
            bias = weights["filter_biases"][layer]
            state = state + functional.conv1d(state, filters, bias, 1, gap, gap).relu()
        guess = functional.conv_transpose1d(state, weights["output"].T[:, None], stride=patch)[0]
        errors += (guess + weights["output_bias"].repeat(16) - values) * hidden
    return [float(each.square().mean().sqrt()) for each in (errors, errors.diff())]


def test_scores_match_a_naive_reference():
    assert_scores_match("cnn", naive_errors)


def test_the_served_network_is_the_trained_one():
    torch.manual_seed(0)
    network, patches = Network(3), torch.randn(5, 16, 3)
    model = {name: tensor.detach().numpy() for name, tensor in network.weights().items()}
    masks = [torch.tensor(mask)[:, None].expand(5, 16, 1) for mask in HIDDEN.T]
    errors = sum((network(patches, mask) - patches) * mask for mask in masks).detach()
    model["gain"] = np.ones(1, np.float32)
    served = reconstruction_errors(model, patches.reshape(5, 48, 1).numpy())
    np.testing.assert_allclose(served[0], errors.square().mean((1, 2)).sqrt(), rtol=1e-4)


def test_it_learns_to_fill_in_a_rhythm():
    """Guessing the mean would miss by 1."""
    unseen = np.float32([naive_window(beats()[:end], PERIOD) for end in range(1600, 1700)])
    assert reconstruction_errors(beats_model("cnn"), unseen[..., None])[0].mean() < 0.2


def test_a_beat_played_backwards_is_found():
    values = beats()
    values[1824:1872] = values[1872:1824:-1].copy()
    scores = fitted("cnn").update(Observations.of(values)).score
    assert scores[1824:1920].max() > 2 * scores[HISTORY:1824].max()
