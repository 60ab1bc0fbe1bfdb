"""The pool of one: the master evaluates."""

import socket
from time import monotonic

from mpiopt.objectives.evaluator import Evaluator
from mpiopt.pools.protocol import Pool
from mpiopt.results.trial import Trial


class InlinePool(Pool):
    """Evaluates a trial when it is collected."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._idle = [0]

    def submit(self, trial: Trial) -> None:
        trial.worker = 0
        self._trial = trial

    def collect(self, patience: float) -> Trial:
        trial = self._trial
        started = monotonic()
        trial.outcome = self._evaluator.evaluate(trial.assignment(slot=0))
        trial.seconds = monotonic() - started
        return trial

    def place(self, worker: int) -> str:
        return f"rank 0 on {socket.gethostname()}"

    def close(self) -> None:
        self._evaluator.close()
