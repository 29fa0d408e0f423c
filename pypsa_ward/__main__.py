"""``python -m pypsa_ward``."""

from pypsa_ward.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
