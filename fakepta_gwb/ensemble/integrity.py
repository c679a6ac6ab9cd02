"""Checks of what a store holds. Each raises `DamagedStoreError`."""

import json

import numpy as np

from ..errors import FileFormatError, MissingFileError, listing, quietly
from ..io.loading import load_array
from ..pulsars.pulsar import Pulsar
from . import identity
from .store import PULSAR_FOLDER, Store


def check_arrays(store: Store) -> None:
    """The metadata agree with the settings, and the arrays that are not drawn are whole."""
    try:
        for name in json.loads((store.path / ".zmetadata").read_bytes())["metadata"]:
            json.loads((store.path / name).read_bytes())
    except (FileNotFoundError, ValueError, KeyError) as error:
        raise store.damaged("some of its metadata are missing or unreadable") from error
    lengths = {"realisation": (store.count, store.chunk_size), "chunk": (store.chunks, 1)}
    for name, array in store.arrays.items():
        if name in store.chunked:
            if (array.shape[0], array.chunks[0]) != lengths[store.dimension(name)]:
                raise store.damaged("an extension of it was interrupted")
        elif not store.is_whole(name, 0):
            raise store.damaged(f"the file of {name} is missing or cut off")
        else:
            store.check_files(name)


def check_lists(store: Store) -> None:
    """The parameter values that were given one by one are still those."""
    for name, source in identity.lists(store.settings).items():
        values = store.read(name, slice(store.count), verify=False)
        if identity.list_digest(values) != source["listed"]:
            raise store.damaged(f"the values of {name} have changed")


def check_chunks(store: Store) -> None:
    """Every finished chunk is as it was written."""
    if not store.checked:
        return
    for chunk in store.flagged():
        if store.is_finished(chunk) and not store.is_sound(chunk):
            rows = store.rows(chunk)
            which = f"realisations {rows.start} to {rows.stop - 1}"
            raise store.damaged(f"{which} do not match their checksums")


def stored_pulsars(store: Store) -> list[Pulsar]:
    """The pulsars that the ensemble began with."""
    store.check_files(PULSAR_FOLDER)
    try:
        with quietly():  # the warnings were given when the ensemble was made
            psrs = load_array(store.path / PULSAR_FOLDER)
    except (FileFormatError, MissingFileError) as error:
        # An error about several pulsars has a heading, and then a line for each.
        first_cause = str(error).splitlines()[:2][-1]
        raise store.damaged(first_cause.partition(". ")[0].rstrip(".")) from error
    # A store may have no checksums, but its arrays say much about its pulsars.
    expected = set(store.read("pulsar").tolist())
    found = {psr.name for psr in psrs}
    strangers = sorted(found - expected)
    if strangers:
        raise FileFormatError(
            f"{store.path / PULSAR_FOLDER} holds {listing(strangers)}, which is no part of the "
            "ensemble. Move that away."
        )
    lost = sorted(expected - found)
    if lost:
        raise store.damaged(f"{PULSAR_FOLDER}/ lacks {listing(lost)}")
    known = {"position": [psr.pos for psr in psrs], "toas": np.hstack([psr.toas for psr in psrs])}
    for name in known.keys() & store.arrays.keys():
        if not np.array_equal(store.read(name), np.asarray(known[name])):
            raise store.damaged(f"{PULSAR_FOLDER}/ does not agree with its array {name}")
    return psrs
