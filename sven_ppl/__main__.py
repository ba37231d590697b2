"""`python -m sven_ppl`, which is the same as `sven-ppl`."""

from sven_ppl.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
