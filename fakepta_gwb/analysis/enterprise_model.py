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
from ..signals.field_record import FieldRecord
from ..signals.records import WHITE_NOISE, DelayRecord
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
    """Build the enterprise model that matches the signals injected into a mock.

    The timing model is marginalised. Noise and deterministic signals are fixed at their injected
    values. If the residuals hold more than was injected, as real data do, the rest of the noise is
    fixed at the values of the noise dictionary.

    Each background has the free parameters `<name>_log10_A` and `<name>_gamma`. If its spectrum is
    a table or a function, it has `<name>_log10_scale` instead, which is the logarithm of a factor
    on its amplitude.

    A finite-window background is modelled by a Fourier basis at the quadrature nodes of its band.
    That is the injected process itself, so it includes the correlations between bins. Wideband DM
    measurements enter as a prior on the timing model and on the dispersive noise.

    Args:
        psrs: Pulsars with residuals in seconds. The model works on copies.
        orf: "hd", "monopole", "dipole", "scalar_transverse" or "curn". By default each background
            has its injected correlation. "curn" is by far the fastest.
        method: "exact" or "periodic", to model the background in another way than it was injected.
            By default only a periodic injection gets a periodic model.
        components: The Fourier bin at which the model of the background ends, for speed. By default
            it has the whole injected band.
        vary_noise: Whether to free the parameters of each pulsar's noise, apart from its white
            noise.
        priors: The range (low, high) of a parameter's uniform prior, by the parameter's name. A
            background's defaults are (-18, -11) for log10_A, (0, 7) for gamma and (-4, 4) for
            log10_scale. A default is widened if the injected value lies outside it.
        conventions: How to read the noise dictionary of real residuals. "auto" converts, with a
            warning, the values that do not mean what their keys say. "as_spelled" converts none. A
            mapping such as {"dm": "temponest", "equad": "tn"} states the convention of each kind.
        leave_out: The names of signals that the model should not know about. By default it has all.

    Returns:
        An enterprise `PTA`, whose parameters are dimensionless.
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
    _report_idle_options(known_by_pulsar, left_out, options)
    white_injection.report_absent_noise(copies)
    return pta


def injected_parameters(
    psrs: Iterable[PulsarLike], *, conventions: Conventions = "auto"
) -> dict[str, float]:
    """Give the injected value of every parameter that `enterprise_model` can leave free.

    These are the true values, with which to compare an analysis. enterprise need not be installed.

    Args:
        psrs: The pulsars of a mock.
        conventions: How to read the noise dictionary of real residuals. "auto" converts, with a
            warning, the values that do not mean what their keys say. "as_spelled" converts none. A
            mapping such as {"dm": "temponest", "equad": "tn"} states the convention of each kind.

    Returns:
        The values under enterprise's names. Amplitudes are log10 of a strain at a frequency of
        1/yr, and spectral indices are dimensionless.

    Examples:
        >>> import fakepta_gwb as fg
        >>> array = fg.make_array(3, cadence=60, rng=1)
        >>> psrs = fg.mock_array(array, fg.Background(log10_A=-14.6, gamma=4.0), rng=1)
        >>> fg.analysis.injected_parameters(psrs)
        {'gw_log10_A': -14.6, 'gw_gamma': 4.0}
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


def _report_idle_options(
    known_by_pulsar: Sequence[KnownSignals], left_out: set[str], options: ModelOptions
) -> None:
    """Warn of options that cannot reach a signal, because only its covariance is on record."""
    records = [
        (name, record)
        for known in known_by_pulsar
        for name, record in known.others.items()
        if name not in left_out
    ]
    has_background = any(
        isinstance(record, FieldRecord) and not record.is_noise for _, record in records
    )
    fixed = [
        (name, record)
        for name, record in records
        if isinstance(record, DelayRecord) and record.random
    ]
    if options.orf and not has_background:
        _report_no_effect("orf", {name for name, record in fixed if not record.is_noise})
    if options.vary_noise:
        _report_no_effect("vary_noise", {name for name, record in fixed if record.is_noise})


def _report_no_effect(option: str, names: set[str]) -> None:
    if names:
        warn(
            f"{option} has no effect on {listing(sorted(names))}: the model holds signals from "
            "enterprise, and those of your own classes, as they were injected. To fit them, "
            "use a PTA of your own."
        )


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
