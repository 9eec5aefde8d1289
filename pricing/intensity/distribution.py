"""The distribution of ∫y, by inverting its transform."""

import math
from typing import Literal, NamedTuple

import numpy as np

from pricing.errors import require
from pricing.intensity.process import JumpCir
from pricing.numerics.arrays import Floats

Inversion = Literal["cosine", "fractional_fft"]


class Distribution(NamedTuple):
    probability: Floats
    density: Floats


class CumulativeIntensity:
    """∫y from today to `horizon`. Nearly all of its mass lies below `reach`."""

    def __init__(self, process: JumpCir, horizon: float) -> None:
        self._process, self._horizon, self._amplitudes = process, horizon, np.empty(0)
        memory = -math.expm1(-process.kappa * horizon) / process.kappa
        long_run = process.theta + process.jump_rate * process.jump_mean / process.kappa
        self.mean = long_run * (horizon - memory) + process.initial * memory
        random = self.mean > 1e-12 and (process.sigma > 0 or process.has_jumps)
        require(random, "this process is not random, so it has no distribution", "intensity")
        tail_scale = process.jump_mean * memory * process.has_jumps + (process.sigma * memory) ** 2 / 2
        probe = 0.01 / (self.mean + tail_scale)
        self.deviation = math.sqrt(abs(2 * math.log(abs(self._characteristic(np.array(probe)))))) / probe
        self.reach = self.mean + 20 * (self.deviation + tail_scale)

    def distribution(self, points: Floats, *, method: Inversion, terms: int) -> Distribution:
        inside = np.minimum(points, self.reach)
        found = self._cosine(inside, terms) if method == "cosine" else self._fractional_fft(inside, terms)
        return Distribution(found.probability.clip(0.0, 1.0), found.density.clip(0.0))

    def _characteristic(self, frequencies: np.ndarray) -> np.ndarray:
        constant, slope = self._process.transform(-1j * frequencies, self._horizon)
        return np.exp(constant - slope * self._process.initial)

    def _cosine(self, points: Floats, terms: int) -> Distribution:
        """Fang and Oosterlee's series, which integrates term by term."""
        frequencies = np.pi / self.reach * np.arange(1, terms)
        if self._amplitudes.size < frequencies.size:
            self._amplitudes = 2 * self._characteristic(frequencies).real
        amplitudes = self._amplitudes[: frequencies.size]
        integrated = amplitudes / frequencies
        probability = points + [np.sin(frequencies * x) @ integrated for x in points]
        density = 1 + np.array([np.cos(frequencies * x) @ amplitudes for x in points])
        return Distribution(probability / self.reach, density / self.reach)

    def _fractional_fft(self, points: Floats, terms: int) -> Distribution:
        """The paper's route: the density on a grid, by Bailey and Swarztrauber's transform, and then its sum."""
        grid, spacing = np.linspace(0.0, self.reach, terms), np.pi / self.reach
        # The real part alone mirrors the density about zero, so that no mass near zero rings away to its left.
        samples = 2 * self._characteristic(spacing * np.arange(terms)).real
        samples[0] /= 2
        density = spacing / np.pi * _fractional_transform(samples, spacing * grid[1] / (2 * np.pi)).real
        probability = (np.cumsum(density) - (density + density[0]) / 2) * grid[1]
        return Distribution(np.interp(points, grid, probability), np.interp(points, grid, density))


def _fractional_transform(values: np.ndarray, fraction: float) -> np.ndarray:
    """Return Σⱼ valuesⱼ exp(-2πi j k fraction) for each k, as one convolution."""
    chirp = np.exp(-1j * np.pi * fraction * np.arange(values.size) ** 2)
    response = np.concatenate((chirp, [0.0], chirp[:0:-1])).conj()
    return chirp * np.fft.ifft(np.fft.fft(values * chirp, response.size) * np.fft.fft(response))[: values.size]
