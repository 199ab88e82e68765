"""`python -m cbmlang` is `cbm`."""

import sys

from cbmlang.cli import main

if __name__ == "__main__":
    sys.exit(main())
