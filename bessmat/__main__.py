"""Run the command line as `python -m bessmat`."""

import sys

from bessmat.cli import main

if __name__ == "__main__":
    sys.exit(main())
