"""Trains the network of `lipschitz` against made-up windows that are pushed to its boundary."""

import torch
from torch import Tensor, nn

from ..state import Arrays
from .lipschitz import HIDDEN_LAYERS, WIDTH, signed_distance
from .training import Examples

BATCH, LEARNING_RATE = 64, 1e-2
MARGIN, HINGE_WEIGHT, NEWTON_STEPS = 0.02, 10.0, 4


class Network:
    """Matrices with orthonormal rows or columns, and between them a sort of pairs of units."""

    def __init__(self, window: int) -> None:
        shapes = [(WIDTH, window), *[(WIDTH, WIDTH)] * HIDDEN_LAYERS, (1, WIDTH)]
        self.matrices = [nn.init.orthogonal_(torch.empty(s)).requires_grad_() for s in shapes]
        self.biases = [torch.zeros(rows, requires_grad=True) for rows, _ in shapes]

    def __call__(self, state: Tensor) -> Tensor:
        for matrix, bias in zip(self.matrices[:-1], self.biases, strict=False):
            one, other = torch.addmm(bias, state, matrix.T).chunk(2, 1)
            excess = torch.relu(one - other)
            state = torch.cat([other + excess, one - excess], 1)
        return torch.addmm(self.biases[-1], state, self.matrices[-1].T)

    def restore(self) -> None:
        """Undo the stretch that a gradient step brought in, by two of Björck's iterations."""
        with torch.no_grad():
            for matrix in self.matrices * 2:
                matrix.copy_(1.5 * matrix - 0.5 * (matrix @ matrix.T) @ matrix)

    def weights(self) -> dict[str, Tensor]:
        """With the largest singular values made exactly 1, which is what proves the bound."""
        first, *hidden, last = (m / torch.linalg.matrix_norm(m, 2) for m in self.matrices)
        return {
            "first": first,
            "hidden": torch.stack(hidden),
            "biases": torch.stack(self.biases[:-1]),
            "last": last,
            "last_bias": self.biases[-1],
        }


def train(inputs: Arrays) -> Arrays:
    torch.manual_seed(int(inputs["seed"][0]))
    examples, steps = Examples.of(inputs), int(inputs["training_steps"][0])
    length = examples.windows.shape[1]
    gain = examples.gain / length**0.5  # a typical window has length 1
    windows = torch.from_numpy(examples.for_learning[..., 0] * gain)
    network = Network(length)
    optimiser = torch.optim.Adam([*network.matrices, *network.biases], fused=True)
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * min((step + 1) / 20, 1 - step / steps)
        real, *others = windows[torch.randint(len(windows), (3, BATCH))]
        made_up = _pushed_to_boundary(network, _seeds(*others))
        inside, outside = network(torch.cat([real, made_up])).chunk(2)
        hinge = torch.relu(MARGIN + inside) + torch.relu(MARGIN - outside)
        optimiser.zero_grad()
        torch.autograd.backward((inside - outside + HINGE_WEIGHT * hinge).mean())
        optimiser.step()
        network.restore()
    weights = network.weights() | {"gain": torch.tensor([gain])}
    model = {name: tensor.detach().contiguous().numpy() for name, tensor in weights.items()}
    return examples.calibrated(signed_distance, model)


def _seeds(windows: Tensor, others: Tensor) -> Tensor:
    """Real windows with a random stretch disturbed by noise, an offset and another window.

    Points drawn evenly from a box would nearly all lie in directions that no series takes.
    """
    count, length = windows.shape
    middle, reach = torch.rand(2, count, 1)
    inside = (torch.linspace(0, 1, length) - middle).abs() < 0.05 + reach / 2
    noise, offset, blend = torch.randn(3, count, 1)
    change = (0.3 * noise * torch.randn_like(windows) + offset) / length**0.5 + blend * others
    seeds: Tensor = windows + inside * change
    return seeds - seeds.mean(1, keepdim=True)


def _pushed_to_boundary(network: Network, samples: Tensor) -> Tensor:
    """Each takes steps of its own length, so that together they fill the space outside."""
    share = torch.rand(len(samples), 1)
    for _ in range(NEWTON_STEPS):
        distance = network(samples.requires_grad_())
        (slope,) = torch.autograd.grad(distance.sum(), samples)
        steepness = slope.square().sum(1, keepdim=True).clamp(min=0.1)
        samples = (samples - share * distance * slope / steepness).detach()
    return samples
