"""The same as `wideberth eval`."""

import sys

from wideberth.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["eval", *sys.argv[1:]]))
