"""The noise dictionary as it is saved: what another package needs to model the residuals."""

from ..constants import REFERENCE_MHZ
from ..model.psd import NAMED
from ..noise import dictionary_keys
from ..noise.origins import LITERAL, NoiseValues
from ..protocols import Located
from . import state


def refer_amplitudes(psr: Located, values: NoiseValues) -> None:
    """In `values`, restate the amplitude of each injected chromatic signal at 1400 MHz.

    Other packages take the key to mean that, whichever reference frequency the signal had.
    """
    for name, record in state.field_records(psr).items():
        is_at_reference = not record.idx or record.freqf in (None, REFERENCE_MHZ)
        if is_at_reference or record.spectrum not in NAMED or "log10_A" not in record.params:
            continue
        keys = [key for key in state.owned_keys(psr, name) if key.endswith("_log10_A")]
        if name in dictionary_keys.PROCESSES:
            sources = dictionary_keys.process_sources(psr.name, values, name)
            if "log10_A" in sources:
                keys.append(sources["log10_A"])
        for key in keys:
            if values.get(key) == record.params["log10_A"]:
                values.put(key, record.reference_amplitude(), LITERAL)
