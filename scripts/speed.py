"""Measure the master's speed and the workers' utilisation, for docs/evidence/performance.md.

    python scripts/speed.py [PART ...]

It needs the `bench` extra, iOpt (see docs/evidence/peers.md) and an otherwise idle machine.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

from doc_tables import measure_page
from scale import launched, master_time, simulated

PARTS = [
    master_time.overhead,
    master_time.growth,
    master_time.memory,
    master_time.resume,
    launched.busy,
    simulated.thousand,
    simulated.speedup,
]

if __name__ == "__main__":
    measure_page("evidence/performance.md", PARTS, __doc__)
