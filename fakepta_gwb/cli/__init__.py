"""The `fakepta-gwb` command."""
