"""The package's own kinds of signal by name, so that a stored description can be made again."""

from collections.abc import Mapping
from typing import Any

from .. import _checks

# Each subclass of `Signal` in this package enters itself. The records that `Signal` imports need
# this table too, so its type cannot name that class.
KINDS: dict[str, Any] = {}


def restore(description: Mapping[str, Any]) -> Any:
    """The signal that `Signal.describe` gave this description of."""
    arguments = dict(description)
    kind = _checks.choice("kind of signal", arguments.pop("kind"), KINDS)
    return KINDS[kind].restore(arguments)
