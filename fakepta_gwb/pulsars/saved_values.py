"""The noise dictionary as it is saved: what another package needs to model the residuals."""

from typing import Any

from ..constants import REFERENCE_MHZ
from ..model.psd import NAMED
from ..noise import dictionary_keys
from ..noise.origins import LITERAL, NoiseValues
from . import state


def refer_amplitudes(psr: Any, values: NoiseValues) -> None:
    """Give each injected chromatic amplitude at 1400 MHz, as its key is understood everywhere."""
    for name, record in state.field_records(psr).items():
        is_referred = not record.idx or record.freqf in (None, REFERENCE_MHZ)
        if is_referred or record.spectrum not in NAMED or "log10_A" not in record.params:
            continue
        keys = [key for key in state.owned_keys(psr, name) if key.endswith("_log10_A")]
        if name in dictionary_keys.PROCESSES:
            sources = dictionary_keys.process_sources(psr.name, values, name)
            keys += [sources["log10_A"]] if "log10_A" in sources else []
        for key in keys:
            if values.get(key) == record.params["log10_A"]:
                values.put(key, record.reference_amplitude(), LITERAL)
