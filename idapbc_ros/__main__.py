"""``python -m idapbc_ros`` is the ``idapbc`` command."""

import sys

from idapbc_ros._cli.main import main

sys.exit(main())
