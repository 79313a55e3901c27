"""python -m fem_epi is the fem-epi command."""

import sys

from fem_epi.cli.main import main

sys.exit(main())
