"""Measure the master's speed and the workers' utilisation, and put the figures into docs/performance.md.

    python scripts/speed.py [PART ...]

It needs the `bench` extra, iOpt (see docs/peers.md) and an otherwise idle machine.
"""

import argparse
import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

from doc_tables import update_page
from scale import launched, master_time, simulated

PARTS = {
    "overhead": master_time.overhead,
    "growth": master_time.growth,
    "memory": master_time.memory,
    "resume": master_time.resume,
    "busy": launched.busy,
    "thousand": simulated.thousand,
    "speedup": simulated.speedup,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or list(PARTS)
    if strange := set(parts) - set(PARTS):
        parser.error(f"unknown part {min(strange)!r}")
    for part in parts:
        head, *rows = PARTS[part]()
        table = "\n".join(f"| {' | '.join(map(str, row))} |" for row in [head, ["---"] * len(head), *rows])
        print(f"{table}\n", flush=True)
        update_page("performance.md", {part: table})
