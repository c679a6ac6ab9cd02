"""Sizes beyond which a request is refused at once. All are far above real use."""

from pathlib import Path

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
MAX_FEATHER_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 64 * 2**20

_ALWAYS_FITS = 2**28
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check(what: str, value: float, limit: int) -> None:
    """Refuse a `value` above `limit`."""
    if value > limit:
        shown = f"{value:,.0f}" if value < 1e15 else f"{value:.3g}"
        raise LimitError(f"{what} is {shown}, above the limit of {limit:,}.")


def check_memory(what: str, size: float, advice: str) -> None:
    """Refuse a result of `size` bytes that the machine, or its container, cannot hold."""
    if size < _ALWAYS_FITS:
        return
    import psutil

    available = psutil.virtual_memory().available
    for path in map(Path, _CGROUP_LIMITS):
        if path.exists() and (text := path.read_text().strip()).isdigit():
            available = min(available, int(text))
    if size > 0.9 * available:
        raise BatchTooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB, and {available / 1e9:,.1f} GB of memory "
            f"is free. {advice}"
        )
