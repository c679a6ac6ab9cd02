"""The package's kinds of signal by name, so that a stored signal can be made again."""

from collections.abc import Mapping
from typing import Any

from .. import _checks

# Each subclass of `Signal` in this package adds itself to this table. The table's type cannot name
# `Signal`, because the module of that class imports this one.
KINDS: dict[str, Any] = {}


def restore(description: Mapping[str, Any]) -> Any:
    """Make a signal again from the description that `Signal.describe` gave."""
    arguments = dict(description)
    kind = _checks.choice("kind of signal", arguments.pop("kind"), KINDS)
    return KINDS[kind].restore(arguments)
