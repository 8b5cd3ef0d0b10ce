"""Trains the network of `cnn` on two pretext tasks: fill in what is hidden, remove added noise."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..state import Arrays
from .cnn import DILATIONS, PATCHES, WIDTH, reconstruction_errors
from .training import Examples

BATCH, LEARNING_RATE, NOISE = 32, 1e-2, 0.03
SHOWN_WEIGHT = 0.1


class Network(nn.Module):
    """A strided convolution into patches, dilated residual convolutions, and back.

    They are written as matrix products, which torch runs faster on a CPU at this size.
    """

    def __init__(self, patch: int) -> None:
        super().__init__()
        self.embedding = nn.Linear(patch + 1, WIDTH)
        self.filters = [nn.Linear(3 * WIDTH, WIDTH) for _ in DILATIONS]
        self.output = nn.Linear(WIDTH, patch)
        self.registered = nn.ModuleList(self.filters)

    def forward(self, patches: Tensor, hidden: Tensor) -> Tensor:
        state = self.embedding(torch.cat([patches * (1 - hidden), hidden], 2))
        for layer, gap in zip(self.filters, DILATIONS, strict=True):
            padded = functional.pad(state, (0, 0, gap, gap))
            taps = torch.cat([padded[:, :PATCHES], state, padded[:, 2 * gap :]], 2)
            state = state + torch.relu(layer(taps))
        return torch.as_tensor(self.output(state))

    def weights(self) -> dict[str, Tensor]:
        return {
            "embedding": self.embedding.weight,
            "embedding_bias": self.embedding.bias,
            "filters": torch.stack([layer.weight for layer in self.filters]),
            "filter_biases": torch.stack([layer.bias for layer in self.filters]),
            "output": self.output.weight,
            "output_bias": self.output.bias,
        }


def train(inputs: Arrays) -> Arrays:
    torch.manual_seed(int(inputs["seed"][0]))
    examples, steps = Examples.of(inputs), int(inputs["training_steps"][0])
    windows = torch.from_numpy(examples.for_learning * examples.gain)
    windows = windows.reshape(len(windows), PATCHES, -1)
    network = Network(windows.shape[2])
    optimiser = torch.optim.Adam(network.parameters(), fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / 20, 1 - step / steps)
        batch, hidden = windows[torch.randint(len(windows), (BATCH,))], _gaps()
        guess = network(batch + NOISE * torch.randn_like(batch), hidden)
        # A loss that is linear in large misses keeps faults in the history from being learned.
        misses = functional.smooth_l1_loss(guess, batch, beta=0.1, reduction="none")
        optimiser.zero_grad()
        torch.autograd.backward((misses * (hidden + SHOWN_WEIGHT)).mean())
        optimiser.step()
    weights = network.weights() | {"gain": torch.tensor([examples.gain])}
    model = {name: tensor.detach().numpy() for name, tensor in weights.items()}
    return examples.calibrated(reconstruction_errors, model)


def _gaps() -> Tensor:
    """For each window of a batch, hide a run of one to four patches in every eight."""
    start, length = torch.randint(8, (BATCH, 1)), torch.randint(1, 5, (BATCH, 1))
    return ((torch.arange(PATCHES) - start) % 8 < length).float()[..., None]
