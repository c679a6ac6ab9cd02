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
MAX_TIM_LINE = 10_000  # letters

_ALWAYS_FITS = 2**28
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# By controller, which is unnamed in version 2: the limit, the usage, and the prefix in memory.stat.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ""),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def check(what: str, value: float, limit: int) -> None:
    """Refuse a `value` above `limit`."""
    if value > limit:
        shown = f"{value:,.0f}" if value < 1e15 else f"{value:.3g}" if value < 1e300 else "vast"
        raise LimitError(f"{what} is {shown}, above the limit of {limit:,}.")


def check_memory(what: str, size: float, advice: str) -> None:
    """Refuse a result of `size` bytes that the machine, container or batch job cannot hold."""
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
    """The bytes left under each memory limit, from this process's own cgroup up to the root."""
    own: dict[str, str] = {}
    for line in _text_of(_OWN_CGROUPS).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        own |= dict.fromkeys(controllers.split(","), group)
    for controller, (limit_file, usage_file, prefix) in _CGROUP_FILES.items():
        innermost = PurePosixPath(own.get(controller, "").lstrip("/"))
        for level in (innermost, *innermost.parents):
            folder = _CGROUP_ROOT / controller / level
            if (limit := _text_of(folder / limit_file)).isdecimal():
                words = _text_of(folder / "memory.stat").split()
                counts = dict(zip(words[::2], words[1::2], strict=False))
                # Cached files count as usage, but the kernel drops them when memory is needed.
                cache = sum(int(counts.get(f"{prefix}{k}_file", 0)) for k in ("active", "inactive"))
                used = max(0, int(_text_of(folder / usage_file) or 0) - cache)
                yield max(0, int(limit) - used)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
