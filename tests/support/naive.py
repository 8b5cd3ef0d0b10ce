"""Slow, plain references for the tick detectors: one series in, a list of scores out."""

import numpy as np
from scipy.linalg import solve_toeplitz


def _update(mean, value, rate, count):
    return mean + max(rate, 1 / count) * (value - mean)


class Autoregression:
    """SDAR that solves the Yule-Walker equations with scipy."""

    def __init__(self, order, discount, floor):
        self.order, self.discount, self.floor = order, discount, floor
        self.count, self.mean, self.variance = 0, None, 0.0
        self.past, self.weights = np.zeros(order), np.zeros(order)
        self.covariance = np.zeros(order + 1)

    def step(self, value):
        self.mean = value if self.mean is None else self.mean
        forecast = self.mean + self.weights @ self.past
        scale = max(self.variance**0.5, self.floor)
        deviation = (value - forecast) / scale
        if self.count >= 20:
            value = forecast + scale * np.clip(deviation, -4, 4)
        self.count += 1
        learning = self.discount, self.count
        self.mean = _update(self.mean, value, *learning)
        self.variance = _update(self.variance, (value - forecast) ** 2, *learning)
        lagged = np.r_[value - self.mean, self.past]
        self.covariance = _update(self.covariance, lagged[0] * lagged, *learning)
        self.past = lagged[:-1]
        if self.count % 64 == 0:
            self.weights = solve_toeplitz(self.covariance[:-1], self.covariance[1:])
        return abs(deviation) if self.count > 20 else np.nan


def sdar(values, floor, order=15, discount=0.005):
    model = Autoregression(order, discount, floor)
    return [model.step(value) for value in values]


def sdar_change(values, floor, order, smoothing=5):
    second, losses, surprises, scores = Autoregression(order, 0.005, 0.1), [], [], [np.nan] * 20
    for deviation in sdar(values, floor, order)[20:]:
        losses.append(min(deviation, 4) ** 2 / 2)
        surprise = second.step(np.mean(losses[-smoothing:])) ** 2
        surprises.append(np.nan_to_num(surprise))
        scores.append(np.nan if np.isnan(surprise) else np.mean(surprises[-smoothing:]) ** 0.5)
    return scores


def sdar_vector(rows, floor, order, discount=0.005):
    width = rows.shape[1]
    mean, noise, past = rows[0], np.zeros((width, width)), np.zeros((order + 1, width))
    covariance, weights = np.zeros((order + 1, width, width)), np.zeros((width, order * width))
    scores = []
    for count, row in enumerate(rows, 1):
        forecast = mean + weights @ past[:-1].ravel()
        residual, floors = row - forecast, np.r_[floor, 0.01 * np.abs(mean[1:])]
        scores.append(np.nan)
        if count > 30:
            padded = noise + np.diag(floors**2 + 1e-6 * np.diag(noise))
            scores[-1] = (residual @ np.linalg.solve(padded, residual)) ** 0.5
            residual = residual * min(1, 4 / scores[-1])
        mean = _update(mean, forecast + residual, discount, count)
        past = np.vstack([forecast + residual - mean, past[:-1]])
        noise = _update(noise, np.outer(residual, residual), discount, count)
        covariance = _update(covariance, np.einsum("i,lj->lij", past[0], past), discount, count)
        if count % 32 == 0:
            lags = range(order)
            matrix = np.block(
                [[covariance[j - i] if j >= i else covariance[i - j].T for j in lags] for i in lags]
            )
            matrix += 0.1 * np.diag(np.diag(matrix))
            weights = np.linalg.solve(matrix, np.hstack(covariance[1:]).T).T
    return scores


def uq(levels, floor):
    """Within one half hour, so with no daily pattern."""
    rates, members = np.array([1, 0.4, 0.05, 0.2]), np.full(4, levels[0])
    losses, variance, doubted, scores = np.zeros(4), 0.0, 0.0, []
    for count, level in enumerate(levels, 1):
        weights = (losses + 0.1 * floor**2) ** -2.0
        if abs(level - np.average(members, weights=weights) - doubted) < abs(
            level - np.average(members, weights=weights)
        ):
            members = members + doubted
        forecast = np.average(members, weights=weights)
        disagreement = np.average((members - forecast) ** 2, weights=weights)
        scale = (max(variance, floor**2) + disagreement) ** 0.5
        residual, doubted = level - forecast, 0.0
        scores.append(abs(residual) / scale if count > 20 else np.nan)
        if scores[-1] > 4:
            doubted, level, residual = residual, forecast, 4 * scale
        losses = _update(losses, (level - members) ** 2, 0.01, count)
        members = members + np.maximum(rates, 1 / count) * (level - members)
        variance = _update(variance, residual**2, 0.01, count)
    return scores


def pca_newest(window, components, floor):
    """The newest level against a least-squares fit of the components to all the others."""
    basis = np.vstack([np.ones(len(window)), components]).T
    fitted, *_ = np.linalg.lstsq(basis[:-1], window[:-1], rcond=None)
    return abs(window[-1] - basis[-1] @ fitted) / _window_scale(window, floor)


def pca_window(window, components, floor):
    """The largest standardised residual of the whole window, and its position."""
    basis = np.vstack([np.ones(len(window)), components]).T
    hat = basis @ np.linalg.pinv(basis)
    sizes = np.abs(window - hat @ window) / np.sqrt(1 - np.diag(hat))
    return sizes.max() / _window_scale(window, floor), sizes.argmax()


def _window_scale(window, floor):
    return max(np.sqrt(np.mean(np.diff(window[:-1]) ** 2)), floor)


def drift(levels, floor):
    horizons = 40 * 3.0 ** np.arange(4)
    energy = push = push_energy = usual = 0.0
    moves, pushes, habits, scores = [], [], np.zeros(4), []
    for count, move in enumerate(np.diff(levels, prepend=levels[0]), 1):
        if count > 30:
            move = np.clip(move, *4 * max(energy**0.5, floor) * np.array([-1, 1]))
        energy, push = _update(energy, move**2, 0.01, count), 0.7 * push + 0.3 * move
        scale = max(push_energy**0.5, 0.09 * floor)
        push_energy = _update(push_energy, push**2, 0.01, count)
        if count <= 30:
            scores.append(np.nan)
            continue
        pushes.append(np.clip(push / scale, -2, 2))
        moves.append(move)
        seen, weights = len(pushes), (1 - 1 / horizons[:, None]) ** np.arange(len(pushes))[::-1]
        usual = _usual_drift(habits, horizons, seen) if seen == 1 else usual
        squared = (weights @ pushes) ** 2
        chosen = np.argmax(squared / usual)
        distance = abs(weights[chosen] @ moves)
        scores.append(min((squared / usual)[chosen] ** 0.5, distance / (2 * floor)))
        if seen % 16 == 0:
            rates = 16 * np.maximum(np.minimum(0.0002, 0.02 / horizons), 1 / seen)
            habits += rates * (np.minimum(squared, 9 * usual) - habits)
            usual = _usual_drift(habits, horizons, seen)
    return scores


def _usual_drift(habits, horizons, seen):
    shares = [3.0]
    for habit, horizon in zip(habits, horizons, strict=True):
        blend = np.average([habit / horizon, shares[-1]], weights=[seen, 4 * horizon])
        shares.append(max(blend, 0.2))
    return shares[1:] * horizons


def volatility(returns, floor):
    recent = usual = 0.0
    moves, scores = 0, []
    for size in np.abs(returns):
        scale = max(usual, floor)
        if size > floor / 2:
            moves += 1
            size = min(size, 2.5 * max(scale, recent)) if moves > 30 else size
            recent, usual = _update(recent, size, 1 / 30, moves), _update(usual, size, 0.002, moves)
        scores.append(recent / scale if moves > 30 else np.nan)
    return scores


def novelty(levels):
    """With every earlier value remembered exactly."""
    return [np.nan] * 31 + [
        100 * np.abs(levels[:row] - levels[row]).min() / np.ptp(levels[:row])
        for row in range(31, len(levels))
    ]


def pump_at_end(seconds, levels, volumes, arrivals):
    """The score of the last bar of an evenly spaced series, away from the hour."""
    spacing, age = seconds[1] - seconds[0], seconds[-1] - seconds
    kept = (1 + spacing / 86_400) ** (-age / spacing)

    def multiple(amounts):
        bursts = [
            np.exp((seconds[:n] - seconds[n - 1]) / 60) @ amounts[:n]
            for n in range(1, len(age) + 1)
        ]
        usual = kept[1:] @ bursts[:-1] * (1 - np.exp(-spacing / 60))
        return bursts[-1] / 60 / (usual / (spacing * kept[1:].sum()))

    reference = levels[0]
    for level in levels[:-1]:
        reference += (1 - np.exp(-spacing / 300)) * (level - reference)
    usual_move = np.sqrt(np.sum(np.diff(levels[:-1]) ** 2) / (len(levels) - 1))
    sudden = (np.exp(-age / 60) @ arrivals) / (np.exp(-age / 300) @ arrivals)
    crowd = min(np.exp(-age / 60) @ arrivals / 100, 5)
    rise = (levels[-1] - reference) / usual_move
    return multiple(arrivals) * multiple(volumes) ** (1 / 3) * rise**0.5 * sudden * crowd


def swing(levels, floor, shortest=6):
    """The last score: the best t-statistic of a run, with eight usual steps in its scatter."""
    steps, energy = np.diff(levels), 0.0
    for count, step in enumerate(np.abs(steps[:-1]), 1):
        step = min(step, 3 * max(energy**0.5, floor / 2)) if count >= 12 else step
        energy += max(0.005, 1 / count) * (step**2 - energy)
    runs = [steps[-length:] for length in range(shortest, 65)]
    scatters = [(((run - run.mean()) ** 2).sum() + 8 * energy) / (len(run) + 8) for run in runs]
    return max(
        abs(run.sum()) / (len(run) * each) ** 0.5 for run, each in zip(runs, scatters, strict=True)
    )
