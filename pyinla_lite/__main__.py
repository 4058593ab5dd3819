"""`python -m pyinla_lite`: the same as the `pyinla-lite` command."""

import sys

from pyinla_lite.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
