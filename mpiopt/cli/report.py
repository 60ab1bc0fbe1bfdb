"""`mpiopt report`: write a journal as one HTML page."""

import argparse
from pathlib import Path

from mpiopt.cli.journal_argument import add_journal_argument, find_journal
from mpiopt.cli.output_name import check_suffix
from mpiopt.journal.contents import load_contents
from mpiopt.journal.file import in_use
from mpiopt.journal.reader import is_journal
from mpiopt.system.errors import InputError
from mpiopt.system.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_journal_argument(parser)
    parser.add_argument("-o", "--output", metavar="FILE", help="default: beside the journal, ending in .html")
    parser.add_argument("--problem", metavar="NAME", help="show one problem of a series in full")


def execute(arguments: argparse.Namespace) -> int:
    from mpiopt.report.page import render  # not at the top, so that --help works without Matplotlib

    contents = load_contents(find_journal(arguments.journal))
    output = Path(arguments.output or contents.journal.path.with_suffix(".html"))
    try:
        # The journal of a run that has only just started is empty, but locked.
        if output.is_file() and (
            is_journal(output) or in_use(output) or output.samefile(contents.journal.path)
        ):
            raise InputError(f"{output} is a journal, and is left as it is; name another output with -o.")
        check_suffix(str(output), (".html", ".htm"), "name an .html file, which a browser can print as PDF")
        output.write_bytes(render(contents, arguments.problem).encode())
    except OSError as error:
        raise InputError(f"cannot write {output}: {error.strerror}.") from None
    if output.is_file():
        print(printable(f"Wrote {output}"))
    return 0
