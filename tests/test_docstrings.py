"""Every public function, class and method explains all its arguments, and many give an example.

pytest runs the examples themselves as doctests. A method whose docstring starts with "Internal:"
serves the package's own modules, and is left out here and in the reference.
"""

import inspect
import re

import pytest
import reference_pages

import fakepta_gwb as fg

NEED_AN_EXAMPLE = [
    *("mock_array", "make_array", "load_array", "save_array", "Simulation", "Background"),
    *("add_common_correlated_noise", "read_noise"),
]


def exported(module):
    for name in getattr(module, "__all__", ()):
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from exported(item)
        elif inspect.isclass(item) or inspect.isfunction(item):
            yield item


def methods(kind):
    for name, member in inspect.getmembers(kind):
        function = member.fget if isinstance(member, property) else member
        function = getattr(function, "__func__", function)
        is_ours = inspect.isfunction(function) and function.__module__.startswith("fakepta_gwb")
        if is_ours and not name.startswith("_"):
            yield function


def docstring(item):
    """A method that overrides another has that one's, but a class needs its own."""
    return (
        inspect.cleandoc(item.__doc__ or "") if inspect.isclass(item) else inspect.getdoc(item)
    ) or ""


TOP = list(exported(fg))
EVERYTHING = [*TOP, *(method for kind in filter(inspect.isclass, TOP) for method in methods(kind))]
PUBLIC = {
    f"{item.__module__.removeprefix('fakepta_gwb.')}.{item.__qualname__}": item
    for item in EVERYTHING
    if not docstring(item).startswith("Internal:")
}


def entries(text):
    """The names that have an entry of their own under Args, Keyword Args or Attributes."""
    sections = re.findall(r"(?m)^(?:Args|Keyword Args|Attributes):\n((?:    .*\n?)+)", text)
    return set(re.findall(r"(?m)^    \**(\w+): ", "".join(sections)))


def arguments(item):
    if inspect.isclass(item) and issubclass(item, Exception):
        return []
    return [name for name in inspect.signature(item).parameters if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_result_is_explained(name):
    item = PUBLIC[name]
    text = docstring(item)
    assert text
    assert [argument for argument in arguments(item) if argument not in entries(text)] == []
    if inspect.isfunction(item) and arguments(item):
        returns_nothing = item.__annotations__.get("return") is None
        assert returns_nothing or re.search(r"(?m)^(Returns|Yields):$", text)


def test_many_have_an_example():
    with_example = {item.__qualname__ for item in PUBLIC.values() if ">>> " in docstring(item)}
    assert with_example >= set(NEED_AN_EXAMPLE)
    assert len(with_example) >= 30


def test_the_reference_lists_everything_once():
    listed = reference_pages.listed_objects()
    assert len(listed) == len(set(listed))
    assert set(listed) == set(TOP)


def test_the_reference_leaves_out_internal_methods():
    text = "".join(reference_pages.pages().values())
    assert "'residuals'" in text
    assert "'prepare'" not in text and "'restore'" not in text
