"""A user's table of a spectrum, as a residual PSD, a characteristic strain or an energy density."""

import numpy as np

from ... import _checks
from ..._checks import Floats
from ...errors import InputError, warn
from ...model.psd import HIGHEST_HZ, LOWEST_HZ
from ...model.strain import psd_from_h2omega, psd_from_strain
from ..paths import PathLike
from ..tables.columns import NumericTable
from ..tables.text import TextFile
from .spectrum_headings import QUANTITIES, QUANTITY_HINT, Heading, spectrum_layout

_FAINTEST_PSD = 1e-11  # s^2/Hz, the white noise of 2 ns TOAs every two weeks
_BAND_TOP_HZ = 1e-6
_H_HINT = "h= (--hubble), which is H0 / (100 km/s/Mpc)"


def read_spectrum(
    path: PathLike, *, quantity: str | None = None, h: float | None = None
) -> tuple[Floats, Floats]:
    """(f_psd, custom_psd), in Hz and s^2/Hz, from a delimited, ECSV, IPAC or LaTeX table.

    Rows may come in any order. Headings such as `f (nHz)` and `h_c` give the units and the
    quantity. It may run on beyond the band that a background takes from it.
    Two columns with no heading are the frequency in Hz and the PSD.

    Args:
        quantity: What the values are, if the file does not say: "psd" of the residuals,
            characteristic "strain", "h2omega" for h^2 Omega_GW, or "omega" for Omega_GW.
        h: H0 / (100 km/s/Mpc), which Omega_GW needs and the others do not.
    """
    if quantity is not None:
        _checks.choice("quantity (--spectrum-quantity)", quantity, QUANTITIES)
    if h is not None and not 0.1 <= _checks.number("h (--hubble)", h) <= 2:
        raise InputError(f"{_H_HINT}, lies from 0.1 to 2, such as 0.674; it is not {h}.")
    file = TextFile(path)
    table = NumericTable(file, least_width=2)
    frequency, value, width = spectrum_layout(table, quantity)
    numbers = table.numbers([frequency.column, value.column], width)
    if value.kind == "omega" and h is None:
        raise file.error(None, f"Omega_GW without h^2 needs {_H_HINT}")
    if value.kind != "omega" and h is not None:
        raise file.error(None, f"the values are {value.kind}; only omega takes {_H_HINT}")
    with np.errstate(all="ignore"):  # what overflows is refused below
        f, values = in_own_unit(frequency, numbers[:, 0]), in_own_unit(value, numbers[:, 1])
        psd = _as_psd(value.kind, f, values, h or 1.0)
    _check_rows(table, value.kind, f, values, psd)
    if quantity is None and value.kind == "psd" and 0 < psd.max() < _FAINTEST_PSD:
        cause = (
            f"the PSD is at most {psd.max():.3g} s^2/Hz, far below any array's noise. If the "
            f"column is a strain, head it h_c, or give {QUANTITY_HINT}"
        )
        warn(file.remark(table.body[0].line, cause))
    order = np.argsort(f)
    return f[order], psd[order]


def in_own_unit(heading: Heading, numbers: Floats) -> Floats:
    return heading.factor * (10.0**numbers if heading.is_log10 else numbers)


def _as_psd(quantity: str, f: Floats, values: Floats, h: float) -> Floats:
    if quantity == "psd":
        return values
    return (
        psd_from_strain(f, values) if quantity == "strain" else psd_from_h2omega(f, h**2 * values)
    )


def _check_rows(table: NumericTable, quantity: str, f: Floats, values: Floats, psd: Floats) -> None:
    seen = set()
    # A theorist's table may run far beyond the band. One in another unit does not reach into it.
    reaches_band = np.any((f >= LOWEST_HZ) & (f <= _BAND_TOP_HZ))
    for row, hertz, value, density in zip(table.body, f, values, psd, strict=True):
        if not (0 < hertz < np.inf and (reaches_band or LOWEST_HZ <= hertz <= HIGHEST_HZ)):
            raise table.file.error(
                row.line,
                f"{hertz:g} Hz is no timing-array frequency. The first column is f in Hz; for "
                "nanohertz, head it f_nHz",
            )
        if value < 0:
            raise table.file.error(row.line, f"the {quantity} is {value:g}, and cannot be negative")
        if not np.isfinite(density):
            raise table.file.error(row.line, f"the {quantity} is {value:g}, which is out of range")
        if hertz in seen:
            raise table.file.error(row.line, f"the frequency {hertz:g} Hz comes twice")
        seen.add(hertz)
    if len(f) < 2:
        raise table.file.error(table.body[0].line, "a spectrum needs at least two rows")
