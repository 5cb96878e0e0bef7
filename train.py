"""The same as `wideberth train`."""

import sys

from wideberth.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
