"""Sizes beyond which a request is refused at once. All are far above real use."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from .errors import BatchTooLargeError, LimitError

MAX_PULSARS = 10_000
MAX_TOAS_PER_PULSAR = 10_000_000
MAX_TOAS = 200_000_000
MAX_CYCLES = 10_000  # f_max times T, and the number of Fourier bins
MAX_SOURCES = 1_000_000
MAX_FD = 100_000  # pulsar distance in wavelengths
MAX_MULTIPOLE = 256
MAX_REALISATIONS = 10**9
MAX_CHUNKS = 500_000
MAX_ANGULAR_BINS = 100_000
MAX_WORKERS = 4096
MAX_FEATHER_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 64 * 2**20
MAX_TIM_TOAS = 1_000_000  # this and the next two count a tim file with all that it includes
MAX_TIM_BYTES = 512 * 2**20
MAX_INCLUDED_FILES = 1_000
MAX_INCLUDE_DEPTH = 16
MAX_TIM_LINE = 10_000  # characters

_ALWAYS_FITS = 2**28  # bytes; for less, the free memory is not looked up

# Linux limits the memory of a container or a batch job through control groups, or cgroups.
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# For each controller: the file with the limit, the file with the usage, and the prefix of the keys
# in memory.stat. Version 2 of cgroups leaves the controller unnamed.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def check(what: str, value: float, limit: int) -> None:
    """Raise a `LimitError` if `value` is above `limit`. `what` names the value in the message."""
    if value > limit:
        raise LimitError(f"{what} is {_written(value)}, above the limit of {limit:,}.")


def _written(value: float) -> str:
    """A large number as a message gives it."""
    if value < 1e15:
        return f"{value:,.0f}"
    if value < 1e300:
        return f"{value:.3g}"
    return "vast"


def check_memory(what: str, size: float, advice: str) -> None:
    """Refuse a result of `size` bytes that the machine, container or batch job cannot hold.

    The `BatchTooLargeError` names the result as `what`, and ends with the sentence `advice`.
    """
    if size < _ALWAYS_FITS:
        return
    import psutil

    available = min([psutil.virtual_memory().available, *_room_in_cgroups()])
    if size > 0.9 * available:
        raise BatchTooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB of memory "
            f"is free. {advice}"
        )


def _room_in_cgroups() -> Iterator[int]:
    """The bytes left under each memory limit, from this process's cgroup up to the root."""
    groups = _cgroups_of_process()
    for controller in _CGROUP_FILES:
        innermost = PurePosixPath(groups.get(controller, "").lstrip("/"))
        for group in (innermost, *innermost.parents):
            room = _room_in_cgroup(controller, group)
            if room is not None:
                yield room


def _cgroups_of_process() -> dict[str, str]:
    """The path of this process's cgroup under each controller."""
    groups = {}
    for line in _text_of(_OWN_CGROUPS).splitlines():  # such as "4:cpu,memory:/path"
        _, _, after_number = line.partition(":")
        controllers, _, group = after_number.partition(":")
        for controller in controllers.split(","):
            groups[controller] = group
    return groups


def _room_in_cgroup(controller: str, group: PurePosixPath) -> int | None:
    """The bytes left under one cgroup's memory limit, or None if it has no limit."""
    limit_file, usage_file, prefix = _CGROUP_FILES[controller]
    folder = _CGROUP_ROOT / controller / group
    limit = _text_of(folder / limit_file)
    if not limit.isdecimal():
        return None

    # Cached files count as usage, but the kernel drops them when memory is needed.
    words = _text_of(folder / "memory.stat").split()
    statistics = dict(zip(words[::2], words[1::2], strict=False))
    active_cache = int(statistics.get(f"{prefix}active_file", 0))
    inactive_cache = int(statistics.get(f"{prefix}inactive_file", 0))
    usage = int(_text_of(folder / usage_file) or 0)
    used = max(0, usage - active_cache - inactive_cache)
    return max(0, int(limit) - used)


def _text_of(path: Path) -> str:
    """The text of a file, or '' if it cannot be read."""
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
