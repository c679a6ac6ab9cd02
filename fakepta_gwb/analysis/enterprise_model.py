"""An enterprise `PTA` for what was injected, built from enterprise's own signals."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from ..errors import listing, warn
from ..model import correlations
from ..noise.conventions import Conventions
from ..protocols import PulsarLike
from ..pulsars import white_injection
from ..pulsars.copying import copy_array
from ..pulsars.known_signals import KnownSignals, known_signals
from ..pulsars.pulsar import Pulsar
from ..signals.records import WHITE_NOISE
from ..signals.simulation_options import NOISE_METHODS
from .enterprise_signals import ModelBuilder, ModelOptions
from .wideband_prior import wideband_prior


def enterprise_model(
    psrs: Iterable[PulsarLike],
    *,
    orf: str | None = None,
    method: str | None = None,
    components: int | None = None,
    vary_noise: bool = False,
    priors: Mapping[str, tuple[float, float]] | None = None,
    conventions: Conventions = "auto",
    leave_out: Iterable[str] = (),
) -> Any:
    """An enterprise `PTA` that matches the signals on record in `psrs`.

    The timing model is marginalised. Noise and deterministic signals are fixed at their
    injected values; where the residuals hold more than was injected, as real data do, at those of
    the noise dictionary. Each background has free `<name>_log10_A` and `<name>_gamma`, or for a
    table or function `<name>_log10_scale`, the logarithm of a factor on its amplitude.

    A finite-window background is a Fourier basis at the quadrature nodes of its band, which is the
    injected process itself, correlations between bins included. Wideband DM measurements enter as
    a prior on the timing model and on the dispersive noise.

    Args:
        psrs: Pulsars with residuals in seconds. The model works on copies.
        orf: "hd", "monopole", "dipole" or "curn" in the place of the injected correlation.
            "curn" is much the quickest.
        method: "exact" or "periodic", to model the background otherwise than it was injected.
            By default only a periodic injection gets a periodic model.
        components: End the background at this bin, for speed.
        vary_noise: Free the parameters of each pulsar's noise, apart from its white noise.
        priors: Uniform ranges by parameter name. The defaults for a background are
            log10_A (-18, -11) and gamma (0, 7).
        conventions: How to read the noise dictionary of real residuals, as for `mock_array`.
        leave_out: Names of signals that the model should not know of.

    Returns:
        The `PTA`, whose parameters are dimensionless.
    """
    known_by_pulsar = list(known_signals(copy_array(psrs), conventions))
    copies = [known.psr for known in known_by_pulsar]
    _separate_equal_positions(copies)
    white_injection.report_lost_values(copies)

    options = ModelOptions(
        orf=orf and _checks.choice("orf", orf, correlations.NAMED),
        method=method and _checks.choice("method", method, NOISE_METHODS),
        components=None if components is None else _checks.count("components", components),
        vary_noise=_checks.switch("vary_noise", vary_noise),
        priors=priors or {},
    )
    left_out = _checked_leave_out(leave_out, known_by_pulsar)

    builder = ModelBuilder(known_by_pulsar, options)
    for known in known_by_pulsar:
        _add_pulsar(builder, known, left_out, options.vary_noise)
    pta = builder.pta()

    if builder.left_out:
        warn(
            f"The model leaves out {listing(sorted(builder.left_out))}: fakepta's deterministic "
            "signals, and random ones that give no covariance, have no model."
        )
    white_injection.report_absent_noise(copies)
    return pta


def injected_parameters(
    psrs: Iterable[PulsarLike], *, conventions: Conventions = "auto"
) -> dict[str, float]:
    """The injected value of every parameter that `enterprise_model` can leave free, by name.

    Amplitudes are log10 of a strain at 1/yr, and indices are dimensionless.
    """
    values: dict[str, float] = {}
    for known in known_signals(psrs, conventions):
        for name, record in known.records.items():
            values.update(record.truth(known.psr.name, name))
    return values


def _checked_leave_out(
    leave_out: Iterable[str], known_by_pulsar: Sequence[KnownSignals]
) -> set[str]:
    """The names to leave out. Each must be that of a signal other than the white noise."""
    choices: dict[str, None] = {}  # a dictionary keeps the names in order for the error message
    for known in known_by_pulsar:
        choices.update(dict.fromkeys(known.records))
    choices.pop(WHITE_NOISE, None)

    if isinstance(leave_out, str):
        leave_out = [leave_out]
    return {_checks.choice("signal to leave out", name, choices) for name in leave_out}


def _add_pulsar(
    builder: ModelBuilder, known: KnownSignals, left_out: set[str], vary_noise: bool
) -> None:
    """Add one pulsar's signals to the model."""
    skipped = set(left_out)
    prior = wideband_prior(known, left_out, vary_noise)
    if prior is not None:
        builder.wideband(known.psr, prior)
        skipped |= prior.included

    for name, record in known.records.items():
        if name not in skipped:
            record.add_to(builder, known.psr, name)


def _separate_equal_positions(psrs: Sequence[Pulsar]) -> None:
    """Move equal positions apart in their last digit, as enterprise tells pulsars by position."""
    positions = set()
    for psr in psrs:
        while psr.pos.tobytes() in positions:
            psr.pos = np.nextafter(psr.pos, 2.0)
        positions.add(psr.pos.tobytes())
