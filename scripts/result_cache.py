"""Results of long benchmarks, kept on disk so that a run can be broken off, and repeated in part."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).resolve().parents[1] / ".benchmarks"


class ResultCache:
    """One append-only file of results by key, each with the CPU time that it took."""

    def __init__(self, name: str) -> None:
        self._path = FOLDER / f"{name}.jsonl"
        text = self._path.read_text() if self._path.exists() else ""
        self._entries = {entry["key"]: entry for entry in map(json.loads, text.splitlines())}

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __getitem__(self, key: str) -> Any:
        return self._entries[key]["result"]

    def fill(self, key: str, compute: Callable[[], Any], *, again: bool = False) -> float:
        """Compute and keep a result unless it is there, and return the CPU seconds that it cost."""
        if again or key not in self:
            start = time.process_time()
            entry = {"key": key, "result": compute(), "seconds": round(time.process_time() - start, 4)}
            self._entries[key] = entry
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write(json.dumps(entry) + "\n")
        return self._entries[key]["seconds"]
