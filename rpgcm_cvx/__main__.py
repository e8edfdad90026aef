"""``python -m rpgcm_cvx`` is the ``rpgcm-cvx`` command."""

import sys

from rpgcm_cvx.cli import main

if __name__ == "__main__":
    sys.exit(main())
