"""`python -m bayesgeo` is the `bayesgeo` command."""

from bayesgeo.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
