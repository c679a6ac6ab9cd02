"""A run's settings: read from flags and a TOML file, and written back as `run.toml`."""

import re
import tomllib
from typing import Any

from .. import _checks
from ..errors import InputError
from ..io.paths import user_path
from ..io.text import TextFile, tidy
from ..model.spectra import NAMED
from ..pulsars.arrays import BUILT_IN
from .options import OWN, options_of


class Settings:
    """The values given for one command. It notes which are used, defaults included."""

    def __init__(self, command: str, flags: dict[str, Any], config: str | None) -> None:
        self._options = options_of(command)
        self._is_record = False
        self._given = {} if config is None else self._read_config(TextFile(config), command)
        self._flags = set(flags)
        for name, value in flags.items():
            option = self._options[name]
            value = option.read(option.flag, value)
            self._given[name] = self._given.get(name, {}) | value if name == "param" else value
        self._used: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._given

    def chosen(self, name: str) -> bool:
        """Whether the user set this, and did not just inherit it from an earlier run."""
        # A run.toml lists defaults too, which a flag may leave idle through no fault of the user's.
        return name in self._flags or (name in self._given and not self._is_record)

    def get(self, name: str, default: Any = None) -> Any:
        self._used[name] = self._given.get(name, default)
        return self._used[name]

    def forget(self, name: str) -> None:
        """Leave out of the record a setting that was read, and that another then displaced."""
        del self._used[name]

    def check_all_used(self) -> None:
        """Refuse a setting that the others leave without effect."""
        if idle := [
            self._options[name].flag if name in self._flags else f"{name} in the config file"
            for name in self._given
            if self.chosen(name) and name not in self._used
        ]:
            raise InputError(
                f"{' and '.join(idle)} would have no effect with these settings. "
                "docs/command-line.md lists which go together."
            )

    def as_toml(self) -> str:
        import tomli_w

        from .. import __version__

        values: dict[str, Any] = {"version": __version__}
        for name, option in self._options.items():
            if option.recorded and (value := self._used.get(name)) not in (None, {}):
                is_file = option.path and not is_name(name, value)
                values[name] = str(user_path(value).resolve()) if is_file else value
        return "# Pass this file to --config to repeat the run.\n" + tomli_w.dumps(values)

    def _read_config(self, file: TextFile, command: str) -> dict[str, Any]:
        given, parsed = {}, _parse(file)
        if not parsed:
            raise file.error(None, "there is no setting in it")
        for key, value in parsed.items():
            name = key.replace("-", "_")
            if name == "version":
                self._is_record = True
                continue
            found = re.search(rf"(?m)^[ \t\[\"']*{re.escape(key)}\b", file.text)
            line = file.text.count("\n", 0, found.start()) + 1 if found else None
            if name not in self._options:
                owners = [other for other in OWN if name in options_of(other)]
                hint = _checks.suggestion(name, self._options)
                if owners:
                    hint = f" It belongs to {owners[0]}, not to {command}."
                elif isinstance(value, dict) and not hint:
                    hint = " Settings stand at the top level, with no [section]."
                raise file.error(line, f"unknown key {key!r}.{hint}")
            if name in given:
                raise file.error(line, f"{name} is set twice")
            option = self._options[name]
            try:
                given[name] = option.read(name, value)
            except InputError as error:
                raise file.error(line, str(error)) from None
            if option.path and not is_name(name, given[name]):
                file.check_letters(given[name], line)
                given[name] = str(file.path.parent / user_path(given[name]))
        return given


def is_name(setting: str, value: str) -> bool:
    """Whether a setting that may name a file names something built in instead."""
    if setting == "array":
        return value in BUILT_IN or value.isdecimal()
    return setting == "spectrum" and value in NAMED


def _parse(file: TextFile) -> dict[str, Any]:
    # Quoted text stays as typed; outside it, a typographic minus or space is what it looks like.
    pieces = re.split(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')""", file.text)
    pieces[::2] = map(tidy, pieces[::2])
    try:
        return tomllib.loads("".join(pieces))
    except tomllib.TOMLDecodeError as error:
        where = re.search(r" \(at line (\d+), column \d+\)", str(error))
        line = int(where[1]) if where else file.text.rstrip().count("\n") + 1
        cause = str(error).removesuffix(where[0] if where else "")
        hint = "Write key = value, with text and fractions in quotes and a point in decimals"
        raise file.error(line, f"this is no valid TOML: {cause}. {hint}") from None
