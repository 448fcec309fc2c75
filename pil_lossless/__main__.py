import sys

from pil_lossless.cli import main

if __name__ == "__main__":
    sys.exit(main())
