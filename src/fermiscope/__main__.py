import sys

from fermiscope.cli import main

sys.exit(main())
