"""The same as `eegbench train`."""

import sys

from eegbench.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
