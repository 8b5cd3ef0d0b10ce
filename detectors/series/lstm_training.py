"""Training of the LSTM. Only the training process imports this, and with it torch."""

import math

import numpy as np
import torch

from ..state import Arrays

FIRST_STEPS, LATER_STEPS, BATCH = 2000, 40, 48  # later trainings only refresh the serving weights
FIRST_RATE, LATER_RATE = 0.02, 0.01
FREEDOM = 5.0
FLOOR = 2  # its place among the inputs
HELD_OUT_SHARE = 0.25
FEWEST_RUNS = 8
WIDEST_LOG_SPREAD = 2.0


class Network(torch.nn.Module):
    """The torch twin of the kernel in lstm.py."""

    def __init__(self, weights: Arrays) -> None:
        super().__init__()
        units = weights["head_weights"].shape[1]
        self.inputs = len(weights["gate_weights"]) - units
        self.memory = torch.nn.LSTM(self.inputs, units, batch_first=True)
        self.head = torch.nn.Linear(units, 2)
        gates = weights["gate_weights"].T
        self._take(
            {
                "head.weight": weights["head_weights"],
                "head.bias": weights["head_bias"],
            }
        )
        if gates.any():  # zeros would give every unit the same gradient: keep the random start
            self._take(
                {
                    "memory.weight_ih_l0": gates[:, : self.inputs],
                    "memory.weight_hh_l0": gates[:, self.inputs :],
                    "memory.bias_ih_l0": weights["gate_bias"],
                    "memory.bias_hh_l0": np.zeros_like(weights["gate_bias"]),
                }
            )

    def _take(self, arrays: Arrays) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()}, False)

    def weights(self) -> Arrays:
        arrays = {name: tensor.numpy() for name, tensor in self.state_dict().items()}
        gates = np.hstack([arrays["memory.weight_ih_l0"], arrays["memory.weight_hh_l0"]])
        return {
            "gate_weights": gates.T,
            "gate_bias": arrays["memory.bias_ih_l0"] + arrays["memory.bias_hh_l0"],
            "head_weights": arrays["head.weight"],
            "head_bias": arrays["head.bias"],
        }

    def forward(self, inputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """At each step of each run: the mean and the spread of the value to come."""
        mean, log_spread = self.head(self.memory(inputs)[0]).unbind(-1)
        return mean, log_spread.clamp(-WIDEST_LOG_SPREAD, WIDEST_LOG_SPREAD).exp()

    def loss(self, runs: torch.Tensor, lengths: torch.Tensor) -> torch.Tensor:
        """Student's t, since with a normal likelihood a few outliers would do all the teaching."""
        mean, spread = self(runs[..., :-1])
        value, spread = runs[..., -1], torch.maximum(spread, runs[..., FLOOR])
        squared = ((value - mean) / spread) ** 2
        surprise = (FREEDOM + 1) / 2 * torch.log1p(squared / (FREEDOM - 2)) + spread.log()
        recorded = torch.arange(runs.shape[1]) < lengths[:, None]
        return surprise[recorded].mean()


def train(inputs: Arrays) -> Arrays:
    """New weights, with the loss of the old and the new on the newest runs, which are held out."""
    torch.manual_seed(int(inputs["seed"][0]))
    network = Network(inputs)
    usable = inputs["run_lengths"] > 1
    runs, lengths = (torch.tensor(inputs[name][usable]) for name in ("runs", "run_lengths"))
    if len(runs) < FEWEST_RUNS:
        return network.weights() | {"held_out_loss": np.zeros(2)}
    split = int(len(runs) * (1 - HELD_OUT_SHARE))
    losses = [network.loss(runs[split:], lengths[split:]).item()]
    # Adam is written out because importing torch.optim's machinery takes longer than training.
    parameters = list(network.parameters())
    moments = [(torch.zeros_like(each), torch.zeros_like(each)) for each in parameters]
    serving = inputs["gate_weights"].any()
    steps, highest_rate = (LATER_STEPS, LATER_RATE) if serving else (FIRST_STEPS, FIRST_RATE)
    for step in range(1, steps + 1):
        chosen = torch.randint(split, (BATCH,))
        gradients = torch.autograd.grad(network.loss(runs[chosen], lengths[chosen]), parameters)
        rate = highest_rate * (1 - (step - 1) / steps) * math.sqrt(1 - 0.99**step)
        for each, gradient, (first, second) in zip(parameters, gradients, moments, strict=True):
            first.lerp_(gradient, 0.1)
            second.lerp_(gradient * gradient, 0.01)
            each.data.addcdiv_(first, second.sqrt() + 1e-8, value=-rate / (1 - 0.9**step))
    losses.append(network.loss(runs[split:], lengths[split:]).item())
    return network.weights() | {"held_out_loss": np.array(losses)}
