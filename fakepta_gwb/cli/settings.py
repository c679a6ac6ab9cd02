"""A run's settings: read from flags and a TOML file, and written back as `run.toml`."""

import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from .. import _checks
from .._version import __version__
from ..arrays.making import BUILT_IN
from ..errors import InputError, warn
from ..io.folders import RUN_HEADING
from ..io.paths import PathLike, real_path, user_path
from ..io.tables.text import TextFile
from ..model.psd import NAMED
from . import borrowing, input_files
from .config import line_of, parse
from .options import OWN, options_of


class Settings:
    """The values given for one command. It notes which are used, defaults included.

    Attributes:
        inputs: The files and folders among the settings used so far.
        from_config: The names of the settings that the config file has.
    """

    def __init__(self, command: str, flags: dict[str, Any], config: str | None) -> None:
        self._options = options_of(command)
        self._is_record = False
        self._recorded_inputs: dict[str, input_files.Input] = {}
        self.inputs: dict[str, input_files.Input] = {}
        self._flags = set(flags)
        self._given = {} if config is None else self._read_config(TextFile(config), command)
        self.from_config = set(self._given)
        for name, value in flags.items():
            option = self._options[name]
            value = option.read(option.flag, value)
            self._given[name] = self._given.get(name, {}) | value if name == "param" else value
        self._used: dict[str, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._given

    @property
    def input_paths(self) -> dict[str, str]:
        """The `inputs` as they were given, with no link followed."""
        return {name: self._given[name] for name in self.inputs}

    def is_flag(self, name: str) -> bool:
        return name in self._flags

    def chosen(self, name: str) -> bool:
        """Whether the user set this, and did not just inherit it from an earlier run."""
        # A run.toml lists defaults too, which a flag may leave idle through no fault of the user's.
        return name in self._flags or (name in self._given and not self._is_record)

    def get(self, name: str, default: Any = None) -> Any:
        value = self._used[name] = self._given.get(name, default)
        option = self._options[name]
        is_input = option.path and option.recorded and value and not is_name(name, value)
        if is_input and name not in self.inputs:
            self._note_input(name, value)
        return value

    def forget(self, name: str) -> None:
        """Leave out of the record a setting that was read, and that another then displaced."""
        del self._used[name]

    def take(self, name: str) -> Any:
        """Remove a given setting, and return its value for another to use."""
        return self._given.pop(name)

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

    def as_toml(self, folder: PathLike) -> str:
        """The text of a `run.toml` that will stand in `folder`."""
        import tomli_w

        values: dict[str, Any] = {"version": __version__}
        for name, option in self._options.items():
            if option.recorded and (value := self._used.get(name)) not in (None, {}):
                used = self.inputs.get(name)
                values[name] = used.seen_from(real_path(folder)) if used else value
        if self.inputs:
            values["inputs"] = {name: asdict(used) for name, used in self.inputs.items()}
        return f"{RUN_HEADING}\n{tomli_w.dumps(values)}"

    def _note_input(self, name: str, given: str) -> None:
        path = real_path(given)
        if str(path).encode(errors="replace").decode() != str(path):
            raise InputError(f"The path {str(path)!r} is no UTF-8, so run.toml cannot hold it.")
        used = self.inputs[name] = input_files.Input(str(path), input_files.digest(name, path))
        recorded = None if name in self._flags else self._recorded_inputs.get(name)
        if recorded and used.sha256 and used.sha256 != recorded.sha256:
            warn(
                f"{path} has changed since the run that the config file records: its checksum "
                "differs. The data may differ too."
            )

    def _read_config(self, file: TextFile, command: str) -> dict[str, Any]:
        given, parsed = {}, parse(file)
        if not parsed:
            raise file.error(None, "there is no setting in it")
        self._is_record = parsed.pop("version", None) is not None
        try:
            self._recorded_inputs = input_files.read_records(parsed.pop("inputs", {}))
        except InputError as error:
            raise file.error(line_of(file, "inputs"), str(error)) from None
        usable = borrowing.usable_settings(
            parsed, command, is_record=self._is_record, flags=self._flags
        )
        for key, value in usable.items():
            name, line = key.replace("-", "_"), line_of(file, key)
            if name not in self._options:
                owners = [other for other in OWN if name in options_of(other)]
                hint = _checks.suggestion(name, self._options)
                if owners:
                    hint = f" It belongs to {' and '.join(sorted(owners))}, not to {command}."
                elif isinstance(value, dict) and not hint:
                    hint = " Settings stand at the top level, with no [section]."
                raise file.error(line, f"unknown key {_checks.shown(key)}.{hint}")
            if name in given:
                raise file.error(line, f"{name} is set twice")
            option = self._options[name]
            try:
                given[name] = option.read(name, value)
            except InputError as error:
                raise file.error(line, str(error)) from None
            if option.path and not is_name(name, given[name]):
                file.check_letters(given[name], line)
                given[name] = self._located(name, file.path.parent / user_path(given[name]))
        return given

    def _located(self, name: str, path: Path) -> str:
        """`path`, or else where the recorded run found the file of that name."""
        recorded = self._recorded_inputs.get(name)
        if recorded and not os.path.exists(path) and Path(recorded.path).name == path.name:
            path = Path(recorded.path) if os.path.exists(recorded.path) else path
        return os.path.join(".", path) if is_name(name, str(path)) else str(path)


def is_name(setting: str, value: str) -> bool:
    """Whether a setting that may name a file names something built in instead."""
    if setting == "array":
        return value in BUILT_IN or value.isdecimal()
    return setting == "spectrum" and value in NAMED
