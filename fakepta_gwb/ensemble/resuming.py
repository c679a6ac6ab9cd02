"""Make a store ready for a run: create it, or else check, mend and extend the one that is there."""

import contextlib
import tempfile
from collections.abc import Callable, Container
from pathlib import Path

import numpy as np

from ..errors import (
    InputError,
    OutputExistsError,
    quietly,
    warn,
)
from ..io.atomic import new_folder
from ..io.paths import checksum
from . import identity, integrity, same_inputs
from .empty_store import StoreLayout, write_empty_store
from .store import PULSAR_FOLDER, DamagedStoreError, Store, StoreChangedError, is_store
from .stored_options import options_in


def create(path: Path, layout: StoreLayout, try_out: Callable[[Store], object]) -> None:
    """Make the store, unless `try_out` fails on it, or another job of an array is first."""
    try:
        with new_folder(path) as folder:
            write_empty_store(layout, folder)
            try_out(Store(folder, staged=True))
    except OutputExistsError:
        if not is_store(path):
            raise OutputExistsError(
                f"{path} exists and is no ensemble. Choose another name."
            ) from None


def reopen(
    path: Path, layout: StoreLayout, wanted: range, check_code: Callable[[Store], None]
) -> Store:
    """The store at `path`, at the blueprint's count, and fit to draw the `wanted` realisations.

    Nothing in it is changed until the pulsars, and by `check_code` the user's code, are found the
    same as it began with.
    """
    store = _open_same(path, layout)
    stored = None
    with contextlib.suppress(DamagedStoreError):
        stored = integrity.stored_pulsars(store)
        same_inputs.check_pulsars(store, stored, layout.psrs)
    with contextlib.suppress(DamagedStoreError):
        integrity.check_arrays(store)
        check_code(store)
    if store.count == layout.settings["count"] and stored is not None:
        with contextlib.suppress(DamagedStoreError):
            return _checked(store, layout, wanted)
    with contextlib.suppress(StoreChangedError):  # the jobs of an array all extend it at once
        _renew(store, layout)
    renewed = _open_same(path, layout)
    if stored is None and _pulsar_sums(renewed) != _pulsar_sums(store):
        warn(
            f"{store.path} had lost some of its pulsars' files, and now holds this run's. They may "
            "differ from those that it began with in their flags or their ephemeris."
        )
    integrity.stored_pulsars(renewed)
    check_code(_checked(renewed, layout, wanted))
    return renewed


def _pulsar_sums(store: Store) -> dict[str, str]:
    return {name: value for name, value in store.checksums.items() if PULSAR_FOLDER + "/" in name}


def _open_same(path: Path, layout: StoreLayout) -> Store:
    store = Store(path)
    changed = identity.differences(store.settings, layout.settings, layout.listed.__getitem__)
    if changed:
        shorter = " The count can only grow." if layout.settings["count"] < store.count else ""
        remedy = "Resume with the same ones, or choose another folder."
        if options_in(store.settings).old_release is not None:
            remedy += (
                " If these are the same ones, the earlier version that began it read them wrongly, "
                "and you need a new ensemble."
            )
        raise InputError(
            f"{store.path} was started with different settings: {'; '.join(changed)}.{shorter} "
            f"{remedy}"
        )
    return store


def _checked(store: Store, layout: StoreLayout, wanted: range) -> Store:
    integrity.check_arrays(store)
    chunks = store.chunks_of(wanted.start, wanted.stop)
    rows = slice(store.rows(chunks[0]).start, store.rows(chunks[-1]).stop)
    for name, values in layout.listed.items():
        if not np.array_equal(store.read(name, rows, verify=False), values[rows]):
            raise store.damaged(f"the values of {name} have changed")
    return store


def _renew(store: Store, layout: StoreLayout) -> None:
    """Bring every file that is not drawn into line with a new, empty store.

    The settings go last, so that the next run does again what a kill interrupts.
    """
    with tempfile.TemporaryDirectory() as scratch, quietly():
        write_empty_store(layout, Path(scratch))
        fresh = Store(scratch)
        last = store.chunks - 1
        outgrown = [last] if store.rows(last) != fresh.rows(last) else []
        # What was drawn from listed values that are now lost may have been drawn without them.
        suspect = [
            chunk
            for chunk in store.flagged()
            if not all(_same_rows(store, fresh, name, chunk) for name in layout.listed)
        ]
        for chunk in {*outgrown, *suspect}:
            store.check_unchanged()
            for name in ["done", *(name for name in fresh.chunked if name not in layout.listed)]:
                file = fresh.file(name, chunk).relative_to(fresh.path)
                (store.path / file).unlink(missing_ok=True)
        _copy_changes(fresh, store, keep=layout.notes if store.count == fresh.count else ())
    for chunk in outgrown:  # a job with the old count may have flagged it just now
        (store.path / "done" / str(chunk)).unlink(missing_ok=True)


def _copy_changes(fresh: Store, store: Store, keep: Container[str]) -> None:
    names = [str(file.relative_to(fresh.path)) for file in fresh.path.rglob("*") if file.is_file()]
    for name in sorted(names, key=lambda name: (name == ".zattrs", name)):
        source = fresh.path / name
        target = store.path / name
        store.check_unchanged()
        if not (name in keep and target.exists()) and checksum(source) != checksum(target):
            target.parent.mkdir(exist_ok=True)
            store.put(target, source.read_bytes())


def _same_rows(store: Store, fresh: Store, name: str, chunk: int) -> bool:
    expected = fresh.file(name, chunk)
    actual = store.path / expected.relative_to(fresh.path)
    return expected.exists() and checksum(actual) == checksum(expected)
