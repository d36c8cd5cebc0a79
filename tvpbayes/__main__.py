"""`python -m tvpbayes` runs the command line."""

from tvpbayes.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
