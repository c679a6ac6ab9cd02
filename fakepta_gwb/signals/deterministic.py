"""`Deterministic`: a delay that a function of the user's computes."""

import copy
import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Floats
from ..errors import InputError
from ..model import parameters
from .base import Signal, checked_name, pulsar_names
from .toas import ATTRIBUTES, Toas, as_toas


@dataclass(frozen=True, eq=False, init=False)
class Deterministic(Signal):
    """A delay that your own function computes, such as a waveform of enterprise_extensions.

    Args:
        function: It returns the delay in seconds, shaped (TOAs,). As in enterprise, each argument
            that is not among `params` gets the pulsar's attribute of that name: `toas` in seconds,
            `freqs` in MHz, `pos`, or another attribute of `Toas`.
        name: The name under which it is recorded. Its parameters are called `<name>_<parameter>`.
        pulsars: The names of the pulsars that have it. None means all.
        **params: The function's other arguments. Those that are numbers or vectors are the signal's
            parameters, and can vary between realisations.

    Examples:
        >>> import fakepta_gwb as fg
        >>> def step(toas, epoch, size):
        ...     return size * (toas > epoch)
        >>> psr = fg.make_array(1, cadence=60, rng=1)[0]
        >>> jump = fg.signals.Deterministic(step, name="jump", epoch=psr.toas.mean(), size=1e-6)
        >>> jump.mean(psr)[[0, -1]].tolist()
        [0.0, 1e-06]
    """

    function: Callable[..., ArrayLike]
    name: str
    pulsars: tuple[str, ...] | None
    keywords: Mapping[str, Any]

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        *,
        name: str,
        pulsars: Iterable[str] | str | None = None,
        **params: Any,
    ) -> None:
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            raise InputError(f"function must be a Python function, not {function!r}.") from None

        # The arguments that the pulsar will supply.
        wanted = [key for key in signature.parameters if key in ATTRIBUTES and key not in params]
        try:
            signature.bind(**dict.fromkeys(wanted), **params)
        except TypeError as error:
            raise InputError(
                f"The function of {name} cannot be called: {error}. Its arguments must be among "
                f"the parameters given, or a pulsar's {', '.join(ATTRIBUTES)}."
            ) from None

        vars(self).update(
            function=function,
            name=checked_name(name),
            _wanted=wanted,
            pulsars=pulsar_names(pulsars),
            keywords=dict(params),
        )

    def mean(self, psr: Toas) -> Floats:
        """Call the function for one pulsar.

        Args:
            psr: A pulsar, or its `Toas`.

        Returns:
            The delay in seconds, shaped (TOAs,).
        """
        # Pass copies, since some of enterprise_extensions' waveforms edit their arguments.
        attributes = {key: _copied(getattr(as_toas(psr), key)) for key in vars(self)["_wanted"]}
        delay = self.function(**attributes, **self.keywords)
        return _checks.floats(f"The delay from {self.name}", delay)

    @property
    def params(self) -> Mapping[str, Any]:
        """The function's arguments that are numbers. A vector x gives `x_0`, `x_1` and so on."""
        return parameters.flattened(self.keywords)

    def with_params(self, **values: float) -> Self:
        """Copy the signal, with other values of some parameters.

        Args:
            **values: The new values, under the keys of `params`, such as `size=2e-6`.

        Returns:
            A new signal. This one is not changed.
        """
        keywords = {**self.keywords, **parameters.updated(self.keywords, values)}
        return type(self)(self.function, name=self.name, pulsars=self.pulsars, **keywords)

    def describe(self, positions: Floats) -> None:
        """Internal: always None. A function is code, so only its delays can be stored."""
        return None

    @classmethod
    def restore(cls, arguments: Mapping[str, Any]) -> Signal:
        """Internal: always an error, since a file cannot hold a function."""
        raise InputError("Deterministic needs a function, which only Python can give it.")


def _copied(value: object) -> object:
    return np.array(value) if isinstance(value, np.ndarray) else copy.copy(value)
