"""A run's settings: read from flags and a TOML file, and written back as `run.toml`."""

import os
import secrets
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .. import _checks
from .._version import __version__
from ..arrays.making import BUILT_IN
from ..errors import InputError, warn
from ..io.choosing import Choice
from ..io.folders import RUN_HEADING
from ..io.paths import PathLike, real_path, user_path
from ..io.tables.text import TextFile
from ..model.psd import NAMED
from . import borrowing, input_files
from .config import line_of, parse
from .options import OWN, options_of
from .several_arrays import IN_ORDER, numbered, numbered_flags, numbered_lists, split_name


class Settings:
    """The values given for one command, which notes each setting that the command reads.

    Those notes serve twice. `as_toml` records exactly the settings that were read, with their
    defaults, and `check_all_used` refuses one that the user gave but nothing read. So a command
    must call `get` only for a setting that has an effect.

    Args:
        command: The command's name.
        flags: The flags of the command line, as argparse gives them. They override the file.
        config: The path of a config file, or None.

    Attributes:
        inputs: The files and folders among the settings read so far.
        from_config: The names of the settings that the config file has.
    """

    def __init__(self, command: str, flags: dict[str, Any], config: str | None) -> None:
        flags = dict(flags)
        flags |= numbered_flags(flags.pop(IN_ORDER, ()))
        self._command = command
        self._options = options_of(command)
        self._flag_names = set(flags)
        self._is_record = False  # whether the config file is the run.toml of an earlier run
        self._recorded_inputs: dict[str, input_files.Input] = {}
        self._used: dict[str, Any] = {}
        self.inputs: dict[str, input_files.Input] = {}

        self._values = {} if config is None else self._read_config(TextFile(config))
        if "array" in flags:  # it replaces all the file's arrays
            self._values = {
                name: value for name, value in self._values.items() if split_name(name)[1] == 1
            }
        self.from_config = set(self._values)
        for name, text in flags.items():
            option = self._options[name]
            value = option.read(option.flag, text)
            if name == "param":  # the flag adds to the file's parameters
                value = self._values.get(name, {}) | value
            self._values[name] = value
        self._check_numbers()

    def __contains__(self, name: str) -> bool:
        return name in self._values

    @property
    def input_paths(self) -> dict[str, str]:
        """The paths of the `inputs` as they were given, with no link followed."""
        return {name: self._values[name] for name in self.inputs}

    @property
    def array_count(self) -> int:
        """The number of arrays to merge, or 1."""
        numbers = [number for name, number in map(split_name, self._values) if name == "array"]
        return max(numbers, default=1)

    def choice_for(self, setting: str, *, is_used: bool = False) -> Choice:
        """Which pulsars and files are chosen from the array that this setting names.

        Unless `is_used`, asking does not count as using the settings of that choice.
        """
        name, number = split_name(setting)
        if name != "array":
            return Choice()
        read = self.get if is_used else self._values.get
        choice = Choice.of(read("pulsars"), read(numbered("match", number)))
        return replace(choice, may_be_absent=self.array_count > 1)

    def is_flag(self, name: str) -> bool:
        """Whether the command line gives this setting."""
        return name in self._flag_names

    def is_chosen(self, name: str) -> bool:
        """Whether the user set this, and did not just inherit it from an earlier run."""
        # A run.toml lists defaults too. If a flag leaves one without effect, that is no mistake.
        return self.is_flag(name) or (name in self._values and not self._is_record)

    def get(self, name: str, default: Any = None) -> Any:
        """Return a setting's value or the default, and note that the run uses it."""
        value = self._values.get(name, default)
        self._used[name] = value

        option = self._options[name]
        is_input = option.path and option.recorded and value and not is_built_in(name, value)
        if is_input and name not in self.inputs:
            self._note_input(name, value)
        return value

    def forget(self, name: str) -> None:
        """Leave out of the record a setting that was read, and that another then displaced."""
        del self._used[name]

    def take(self, name: str) -> Any:
        """Remove a setting that was given, and return its value for another setting to use."""
        return self._values.pop(name)

    def check_all_used(self) -> None:
        """Refuse a setting that the others leave without effect."""
        unused = []
        for name in self._values:
            if name in self._used or not self.is_chosen(name):
                continue
            if self.is_flag(name):
                unused.append(self._options[name].flag)
            else:
                unused.append(f"{name} in the config file")

        if unused:
            raise InputError(
                f"{' and '.join(unused)} would have no effect with these settings. "
                "docs/command-line.md lists which go together."
            )

    def as_toml(self, folder: PathLike) -> str:
        """The text of a `run.toml` that will stand in `folder`."""
        import tomli_w

        record: dict[str, Any] = {"version": __version__}
        for name, option in self._options.items():
            value = self._used.get(name)
            if not option.recorded or value in (None, {}):
                continue
            if name in self.inputs:
                value = self.inputs[name].path_from(real_path(folder))
            record[name] = value

        if self.inputs:
            record["inputs"] = {name: asdict(source) for name, source in self.inputs.items()}
        return f"{RUN_HEADING}\n{tomli_w.dumps(record)}"

    def _check_numbers(self) -> None:
        """Refuse a gap in the numbers of the arrays, and a flag that could be meant for any."""
        count = self.array_count
        for number in range(1, count + 1) if count > 1 else ():
            if numbered("array", number) not in self._values:
                raise InputError(f"There is an array_{count}, but no {numbered('array', number)}.")
        for name in ("noise", "match"):
            if count > 1 and self.is_flag(name) and not self.is_flag("array"):
                raise InputError(
                    f"The config file has {count} arrays, so --{name} does not say which it is "
                    "for. Set it in that file."
                )

    def _note_input(self, name: str, value: str) -> None:
        """Add a file or folder to `inputs`, and warn if an earlier run recorded other contents."""
        path = real_path(value)
        if str(path).encode(errors="replace").decode() != str(path):
            raise InputError(f"The path {str(path)!r} is no UTF-8, so run.toml cannot hold it.")
        sha256 = input_files.digest(name, path, self.choice_for(name))
        self.inputs[name] = input_files.Input(str(path), sha256)

        recorded = None if self.is_flag(name) else self._recorded_inputs.get(name)
        if recorded and sha256 and sha256 != recorded.sha256:
            warn(
                f"{path} has changed since the run that the config file records: its checksum "
                "differs. The data may differ too."
            )

    def _read_config(self, file: TextFile) -> dict[str, Any]:
        """The checked value of each setting in the file, by name."""
        config = parse(file)
        if not config:
            raise file.error(None, "there is no setting in it")

        self._is_record = config.pop("version", None) is not None
        try:
            self._recorded_inputs = input_files.read_records(config.pop("inputs", {}))
        except InputError as error:
            raise file.error(line_of(file, "inputs"), str(error)) from None

        try:
            config = numbered_lists(config)
        except InputError as error:
            raise file.error(line_of(file, "array"), str(error)) from None

        usable = borrowing.usable_settings(
            config, self._command, is_record=self._is_record, flags=self._flag_names
        )
        values = {}
        for key, value in usable.items():
            name = key.replace("-", "_")
            line = line_of(file, key) or line_of(file, split_name(key)[0])
            if name not in self._options:
                hint = self._hint_for_unknown(name, value)
                raise file.error(line, f"unknown key {_checks.shown(key)}.{hint}")
            if name in values:
                raise file.error(line, f"{name} is set twice")
            values[name] = self._read_value(name, value, file, line)
        return values

    def _hint_for_unknown(self, name: str, value: object) -> str:
        """A sentence that may help with a key which this command does not have, or ""."""
        commands = sorted(command for command in OWN if name in options_of(command))
        if commands:
            return f" It belongs to {' and '.join(commands)}, not to {self._command}."

        suggestion = _checks.suggestion(name, self._options)
        if isinstance(value, dict) and not suggestion:
            return " Settings stand at the top level, with no [section]."
        return suggestion

    def _read_value(self, name: str, written: object, file: TextFile, line: int | None) -> Any:
        """Check one value of the config file. A path is taken as relative to that file."""
        option = self._options[name]
        try:
            value = option.read(name, written)
        except InputError as error:
            raise file.error(line, str(error)) from None

        if not option.path or is_built_in(name, value):
            return value
        file.check_letters(value, line)
        return self._locate(name, file.path.parent / user_path(value))

    def _locate(self, name: str, path: Path) -> str:
        """`path`, or if nothing is there, where the recorded run found the file of that name."""
        recorded = self._recorded_inputs.get(name)
        if recorded and not os.path.exists(path):
            recorded_path = Path(recorded.path)
            if recorded_path.name == path.name and os.path.exists(recorded.path):
                path = recorded_path

        if is_built_in(name, str(path)):  # a file called ng15 must not pass for that array
            return os.path.join(".", path)
        return str(path)


def is_built_in(setting: str, value: str) -> bool:
    """Whether a setting that may name a file names something built in instead."""
    if split_name(setting)[0] == "array":
        return value in BUILT_IN or value.isdecimal()
    return setting == "spectrum" and value in NAMED


def new_seed() -> int:
    """A random seed, for a run that is given none."""
    return secrets.randbelow(2**31)
