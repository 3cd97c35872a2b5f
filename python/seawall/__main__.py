"""`python -m seawall` is the command `seawall`."""

import sys

from seawall.cli import main

if __name__ == "__main__":
    sys.exit(main())
