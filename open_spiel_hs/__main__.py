"""`python -m open_spiel_hs`."""

import sys

from open_spiel_hs.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
