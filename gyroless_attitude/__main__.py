"""`python -m gyroless_attitude` is the `gyroless` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
