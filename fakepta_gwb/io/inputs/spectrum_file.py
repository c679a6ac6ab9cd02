"""Read a spectrum from a table of residual PSD, characteristic strain or energy density."""

import numpy as np

from ... import _checks
from ..._checks import Floats
from ...errors import warn
from ...model.psd import HIGHEST_HZ, LOWEST_HZ
from ...model.strain import HUBBLE_HINT, QUANTITIES, checked_hubble, psd_from
from ..paths import PathLike
from ..tables.columns import NumericTable
from ..tables.text import TextFile
from .spectrum_headings import QUANTITY_HINT
from .spectrum_layout import spectrum_layout

_FAINTEST_PSD = 1e-11  # s^2/Hz, the white noise of 2 ns TOAs every two weeks
_BAND_TOP_HZ = 1e-6  # a table with no frequency below this misses the timing-array band


def read_spectrum(
    path: PathLike, *, quantity: str | None = None, h: float | None = None
) -> tuple[Floats, Floats]:
    """Read a spectrum from a table, and convert it to the PSD of the timing residuals.

    Headings such as `f (nHz)` and `h_c` give the units and the quantity. Two columns with no
    heading are the frequency in Hz and the PSD. The rows may come in any order, and may run on
    beyond the band that a background takes from them.

    Args:
        path: A delimited, ECSV, IPAC or LaTeX table with at least two rows.
        quantity: What the values are, if the file does not say: "psd" of the residuals in s^2/Hz,
            characteristic "strain", "h2omega" for h^2 Omega_GW, or "omega" for Omega_GW. None
            follows the headings. A quantity that contradicts them is an error.
        h: The Hubble constant, as H0 / (100 km/s/Mpc). Give it for Omega_GW, and for nothing else.

    Returns:
        The rising frequencies in Hz, and the one-sided PSD at them in s^2/Hz, each with shape
        (rows,). They are the `f_psd` and `custom_psd` of a "custom" `Background`.

    Examples:
        >>> import fakepta_gwb as fg
        >>> from pathlib import Path
        >>> lines = ["f_nHz h_c", "1 2.4e-14", "10 5.2e-15", "100 1.1e-15"]
        >>> _ = Path("spectrum.txt").write_text("\\n".join(lines))
        >>> f, psd = fg.read_spectrum("spectrum.txt")
        >>> print(f"{psd[0]:.2e} s^2/Hz at {f[0]:.0e} Hz")
        4.86e-03 s^2/Hz at 1e-09 Hz
        >>> background = fg.Background("custom", f_psd=f, custom_psd=psd)
    """
    _check_arguments(quantity, h)
    file = TextFile(path)
    table = NumericTable(file, least_width=2)
    frequency_heading, value_heading, width = spectrum_layout(table, quantity)
    numbers = table.numbers([frequency_heading.column, value_heading.column], width)

    kind = value_heading.kind
    if kind == "omega" and h is None:
        raise file.error(None, f"Omega_GW without h^2 needs {HUBBLE_HINT}")
    if kind != "omega" and h is not None:
        raise file.error(None, f"the values are {kind}; only omega takes {HUBBLE_HINT}")

    with np.errstate(all="ignore"):  # what overflows is refused below
        f = frequency_heading.in_standard_unit(numbers[:, 0])
        values = value_heading.in_standard_unit(numbers[:, 1])
        psd = psd_from(kind, f, values, h)
    _check_rows(table, kind, f, values, psd)
    if quantity is None and kind == "psd":
        _report_faint_psd(table, psd)

    order = np.argsort(f)
    return f[order], psd[order]


def _check_arguments(quantity: str | None, h: float | None) -> None:
    if quantity is not None:
        _checks.choice("quantity (--spectrum-quantity)", quantity, QUANTITIES)
    if h is not None:
        checked_hubble(h)


def _check_rows(table: NumericTable, quantity: str, f: Floats, values: Floats, psd: Floats) -> None:
    """Refuse the first row whose frequency or value cannot be right, and a table of one row."""
    # A theorist's table may run far beyond the band. One in another unit does not reach into it.
    reaches_band = np.any((f >= LOWEST_HZ) & (f <= _BAND_TOP_HZ))
    earlier_frequencies = set()
    for row, hertz, value, density in zip(table.body, f, values, psd, strict=True):
        is_plausible = reaches_band or LOWEST_HZ <= hertz <= HIGHEST_HZ
        if not (0 < hertz < np.inf and is_plausible):
            raise table.file.error(
                row.line,
                f"{hertz:g} Hz is no timing-array frequency. The first column is f in Hz; for "
                "nanohertz, head it f_nHz",
            )
        if value < 0:
            raise table.file.error(row.line, f"the {quantity} is {value:g}, and cannot be negative")
        if not np.isfinite(density):
            raise table.file.error(row.line, f"the {quantity} is {value:g}, which is out of range")
        if hertz in earlier_frequencies:
            raise table.file.error(row.line, f"the frequency {hertz:g} Hz comes twice")
        earlier_frequencies.add(hertz)
    if len(f) < 2:
        raise table.file.error(table.body[0].line, "a spectrum needs at least two rows")


def _report_faint_psd(table: NumericTable, psd: Floats) -> None:
    """Warn of a PSD so small that the values are probably strains."""
    if 0 < psd.max() < _FAINTEST_PSD:
        cause = (
            f"the PSD is at most {psd.max():.3g} s^2/Hz, far below any array's noise. If the "
            f"column is a strain, head it h_c, or give {QUANTITY_HINT}"
        )
        warn(table.file.remark(table.body[0].line, cause))
