"""`python -m mpiopt`."""

import sys

from mpiopt.cli import main

if __name__ == "__main__":
    sys.exit(main())
