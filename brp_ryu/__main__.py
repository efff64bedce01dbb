import sys

from brp_ryu.cli.main import main

sys.exit(main())
