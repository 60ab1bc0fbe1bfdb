"""`mpiopt include`: print the folder of the C header and the Fortran module."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'For example: mpicc -I"$(python -m mpiopt include)" simulation.c -o simulation'


def execute(arguments: argparse.Namespace) -> int:
    print(Path(__file__).resolve().parent.parent / "include")
    return 0
