import pytest

from mpiopt.problem_file import observed_table
from mpiopt.problem_file.table import Table
from mpiopt.tables.sheet import Sheet

MEASURED = "time,flow\n1,1.5\n2,2.25\n4,3\n"
MODEL = {"time": [0, 2, 5], "flow": [0, 4, 10]}


@pytest.fixture
def compare(tmp_path):
    """Give the residuals of a model under the keys of [observed]. A program's is text, or a tuple of it.

    The function keeps the `last` comparison, what was `measured`, and all `warnings` as one text.
    """

    def compare(measured=MEASURED, model=MODEL, at="time", name="gauge.csv", objective=None, run="", **keys):
        if measured is not None:
            (tmp_path / name).write_bytes(measured.encode() if isinstance(measured, str) else measured)
        observed = Table(keys | ({"at": at} if at else {}), "[observed]", observed_table.KEYS)
        of_model = Table(objective or {}, "[objective]", observed_table.LAYOUT_KEYS)
        comparison = compare.last = observed_table.make_comparison(observed, tmp_path / name, of_model, run)
        if isinstance(model, str | tuple):
            texts = [model] if isinstance(model, str) else model
            sheets = [Sheet(f"out{number or ''}.txt", text) for number, text in enumerate(texts)]
            compared = comparison.compare_text(sheets)
        else:
            compared = comparison.compare(model, "the model")
        compare.measured = comparison.measurements.only(compared.columns).with_notes(compared.notes)
        compare.warnings = "\n".join(compare.measured.warnings())
        return compare.measured.residuals(compared.outputs).tolist()

    return compare
