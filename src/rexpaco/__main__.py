"""`python -m rexpaco`."""

import sys

from rexpaco.cli import main

sys.exit(main())
