"""``python -m demand_bids`` is the ``demand`` command."""

from demand_bids.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
