"""Refusing an output whose name promises another format than the one that would be written."""

import mimetypes
from collections.abc import Sequence
from pathlib import PurePath

from mpiopt.system.errors import InputError

# Python's own table of types lacks most formats of data and office programs.
_FORMATS = (
    *(".xlsx", ".xlsm", ".xlsb", ".ods", ".numbers", ".docx", ".odt", ".pptx", ".rtf", ".epub", ".webp"),
    *(".parquet", ".pq", ".feather", ".arrow", ".orc", ".avro", ".hdf5", ".npy", ".npz", ".mat", ".fits"),
    *(".pkl", ".pickle", ".sqlite", ".sqlite3", ".db", ".rds", ".rdata", ".dta", ".sav", ".7z", ".zst"),
    *(".jsonl", ".ndjson", ".yaml", ".yml", ".toml", ".md", ".rst", ".ipynb"),
)


def check_suffix(name: str, written: Sequence[str], advice: str) -> str:
    """Return a name's suffix in lower case. One that names no format, such as .out, promises nothing."""
    suffix = PurePath(name).suffix.lower()
    if suffix not in written and (suffix in _FORMATS or any(mimetypes.MimeTypes().guess_type(f"a{suffix}"))):
        raise InputError(f"{name} asks for {suffix}, which this command does not write; {advice}.")
    return suffix
