"""A simulation's options as a store keeps them, under the setting "recipe"."""

from collections.abc import Mapping
from typing import Any

from ..noise.old_releases import FIRST, SECOND
from ..signals.simulation_options import SimulationOptions

# Each release after the first adds a key to its recipes, with the value False. So the keys that a
# recipe has tell which release began the store.
_MARKS: dict[str | None, list[str]] = {
    FIRST: [],
    SECOND: ["first_terms_only"],
    None: ["first_terms_only", "as_version_2"],
}


def as_recipe(options: SimulationOptions) -> dict[str, Any]:
    """The options as plain data."""
    keywords = options.as_keywords()
    if not options.keep_residuals:  # stores from before this option lack the key
        del keywords["keep_residuals"]
    return keywords | dict.fromkeys(_MARKS[options.old_release], False)


def options_in(settings: Mapping[str, Any]) -> SimulationOptions:
    """The options among a store's settings."""
    recipe = settings["recipe"]
    marks = [key for key in _MARKS[None] if key in recipe]
    release = next(release for release, keys in _MARKS.items() if keys == marks)
    keywords = {key: value for key, value in recipe.items() if key not in marks}
    return SimulationOptions(**keywords, old_release=release)
