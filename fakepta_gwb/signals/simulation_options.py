"""The choices that apply to a whole mock, apart from its pulsars and its signals."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

from .. import _checks
from ..errors import InputError
from ..sampling.methods import METHODS

NOISE_METHODS = ("periodic", "exact")
WHITE_CHOICES = ("noisedict", "paper", "none")
RED_CHOICES = (*NOISE_METHODS, "none")


@dataclass(frozen=True)
class SimulationOptions:
    """The keywords of `mock_array` that say how signals are drawn.

    Attributes:
        method: How backgrounds are drawn: "exact", "periodic", "diagonal" or "full".
        components: The number of Fourier bins of each background. None leaves it to the background.
        Tspan: The length of the observing window, in seconds. None means the array's span.
        pinned: Whether each background's delay starts at zero.
        white: Where the white noise comes from: "noisedict", "paper" or "none".
        red: How the other terms of the noise dictionary are drawn: "periodic", "exact" or "none".
        post_fit: Whether a weighted fit of the timing model is subtracted at the end.
        old_release: The release, "0.1.0" or "0.2.0", whose behaviour to repeat. Only an ensemble
            that such a release began sets it, so that its later realisations match its first.
        keep_residuals: Whether the signals are added to the pulsars' own residuals.
    """

    method: str = "exact"
    components: int | None = None
    Tspan: float | None = None
    pinned: bool = False
    white: str = "noisedict"
    red: str = "periodic"
    post_fit: bool = False
    old_release: str | None = None
    keep_residuals: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        _checks.choice("method", self.method, METHODS)
        _checks.choice("white noise choice", self.white, WHITE_CHOICES)
        _checks.choice("red noise choice", self.red, RED_CHOICES)
        _checks.switch("pinned", self.pinned)
        _checks.switch("post_fit", self.post_fit)
        if _checks.switch("keep_residuals", self.keep_residuals) and self.white == "paper":
            raise InputError(
                "keep_residuals keeps the pulsars' own noise and its values, so white='paper' "
                "cannot draw others."
            )

    @property
    def noise_method(self) -> str:
        """The method for a pulsar's own noise process, unless that states its own."""
        return "periodic" if self.red == "none" else self.red

    @property
    def uses_dictionary(self) -> bool:
        """Whether the noise dictionary describes any of the mock's noise."""
        return self.keep_residuals or self.white != "none" or self.red != "none"

    @property
    def signals_alone(self) -> "SimulationOptions":
        """The options with which the listed signals are drawn, and nothing else."""
        return replace(self, white="none", red="none", post_fit=False, keep_residuals=False)

    def as_keywords(self) -> dict[str, Any]:
        """The options as `mock_array` takes them."""
        keywords = asdict(self)
        del keywords["old_release"]
        return keywords
