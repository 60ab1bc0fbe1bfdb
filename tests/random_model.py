"""An objective that records a number from each kind of generator that a model may have."""

import random

import numpy as np

import mpiopt

GLOBAL, ARGUMENT, PYTHONS = np.random.default_rng(), np.random.default_rng(), random.Random()


class Weather:
    def __init__(self):
        self.parts = {"rain": np.random.RandomState()}


WEATHER = Weather()
SOURCES = {
    "numpy": lambda _: np.random.normal(),  # noqa: NPY002
    "random": lambda _: random.gauss(0, 1),
    "global": lambda _: GLOBAL.random(),
    "argument": lambda generator: generator.random(),
    "attribute": lambda _: WEATHER.parts["rain"].normal(),
    "instance": lambda _: PYTHONS.random(),
}


def seed(number):
    for offset, it in enumerate((np.random, random, WEATHER.parts["rain"], PYTHONS)):
        it.seed(10 * number + offset)
    for offset, it in enumerate((GLOBAL, ARGUMENT)):
        it.bit_generator.state = np.random.PCG64(10 * number + offset).state


def draws(x, generator, comm=None):
    trial = mpiopt.current_trial()
    trial.record({name: draw(generator) for name, draw in SOURCES.items()}, number=trial.number)
    return x[0]


def numbers(result):
    """Return a row for each trial, in the order of their numbers."""
    recorded = result.history.recorded
    return np.column_stack([recorded[name] for name in SOURCES])[np.argsort(recorded["number"])]
