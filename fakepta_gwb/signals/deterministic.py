"""A delay given by the user's function."""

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
    """The delay `function(...)`, in seconds and shaped (TOAs,).

    Args:
        function: As in enterprise, its arguments that are not among `params` are the pulsar's
            attributes of those names: `toas`, `freqs`, `pos` and the others of `Toas`.
        name: The signal's name. Its parameters are `<name>_<parameter>`.
        pulsars: The names of the pulsars that have it; by default all.
        params: The function's other arguments. Those that are numbers can vary.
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
        """The function's result in seconds, shaped (TOAs,)."""
        # Pass copies, since some of enterprise_extensions' waveforms edit their arguments.
        attributes = {key: _copied(getattr(as_toas(psr), key)) for key in vars(self)["_wanted"]}
        delay = self.function(**attributes, **self.keywords)
        return _checks.floats(f"The delay from {self.name}", delay)

    @property
    def params(self) -> Mapping[str, Any]:
        """The function's parameters that are numbers."""
        return parameters.flattened(self.keywords)

    def with_params(self, **values: float) -> Self:
        """The same signal with other values of some `params`."""
        keywords = {**self.keywords, **parameters.updated(self.keywords, values)}
        return type(self)(self.function, name=self.name, pulsars=self.pulsars, **keywords)

    def describe(self, positions: Floats) -> None:
        """None: a function is code, so only its delays can be stored."""
        return None

    @classmethod
    def restore(cls, arguments: Mapping[str, Any]) -> Signal:
        """Refused: a file holds no function."""
        raise InputError("Deterministic needs a function, which only Python can give it.")


def _copied(value: object) -> object:
    return np.array(value) if isinstance(value, np.ndarray) else copy.copy(value)
