"""A small network with planted bugs, and its optimisers.

A game has so few observations that the network is simply evaluated on all of them. The gradients
of a batch are summed for each observation first, which gives the same update much sooner.
"""

import numpy as np

WIDTH = 32


class Adam:
    def __init__(self):
        self.mean = self.square = 0.0
        self.steps = 0

    def direction(self, gradient):
        self.steps += 1
        self.mean += 0.1 * (gradient - self.mean)
        self.square += 0.001 * (gradient**2 - self.square)
        spread = np.sqrt(self.square / (1 - 0.999**self.steps))
        return self.mean / (1 - 0.9**self.steps) / (spread + 1e-8)


class RMSprop:
    def __init__(self):
        self.square = 0.0

    def direction(self, gradient):
        self.square += 0.01 * (gradient**2 - self.square)
        return gradient / (np.sqrt(self.square) + 1e-5)


class SGD:
    def direction(self, gradient):
        return gradient


class Network:
    """One hidden layer. `outputs` has a row for each of the collector's rows."""

    def __init__(self, games, outputs, scale, optimiser=Adam, blind=False):
        self.bugs = games.bugs
        boxes = games.observations.boxes * (not blind)
        self.inputs = np.column_stack([boxes, np.ones(len(boxes))])
        self.first = games.rng.normal(0, 0.5, (games.tables, self.inputs.shape[1], WIDTH))
        self.last = games.rng.normal(0, scale, (games.tables, WIDTH, outputs))
        if "other_optimiser" in self.bugs:
            optimiser = SGD
        self.optimisers = optimiser(), optimiser()
        self.gradients = 0.0, 0.0
        self._evaluate()

    def _evaluate(self):
        sums = self.inputs @ self.first
        if "other_activation" in self.bugs:
            self.hidden = 1 / (1 + np.exp(-sums))
            self.slopes = self.hidden * (1 - self.hidden)
        else:
            self.hidden = np.tanh(sums)
            self.slopes = 1 - self.hidden**2
        self.outputs = (self.hidden @ self.last).reshape(-1, self.last.shape[-1])

    def load(self, first, last):
        self.first[:], self.last[:] = first, last
        self._evaluate()

    def ascend(self, rows, by_sample, rate):
        """One step up a mean over samples, given its [sample, output] derivatives."""
        by_row = [np.bincount(rows, column, len(self.outputs)) for column in by_sample.T]
        by_output = np.transpose(by_row).reshape(*self.hidden.shape[:2], -1) / len(rows)
        by_hidden = by_output @ self.last.swapaxes(1, 2) * self.slopes
        gradients = self.inputs.T @ by_hidden, self.hidden.swapaxes(1, 2) @ by_output
        if "no_zero_grad" in self.bugs:
            gradients = [old + new for old, new in zip(self.gradients, gradients, strict=True)]
        self.gradients = gradients
        layers = zip((self.first, self.last), self.optimisers, gradients, strict=True)
        for weights, optimiser, gradient in layers:
            weights += rate * optimiser.direction(gradient)
        self._evaluate()
