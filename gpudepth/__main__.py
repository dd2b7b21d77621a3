"""`python -m gpudepth`."""

import sys

from gpudepth.cli import main

sys.exit(main())
