#!/usr/bin/env python3
"""The BIDS App's conventional entry point; the same as the ``demand`` command."""

from demand_bids.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
