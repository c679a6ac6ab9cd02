"""`python -m fakepta_gwb` is the `fakepta-gwb` command."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
