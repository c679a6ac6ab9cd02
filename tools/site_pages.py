"""MkDocs hooks that add the README, the notebooks with their output, and the reference."""

import html
import inspect
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbclient import NotebookClient

import fakepta_gwb

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
# Those left out hold only numbers, or other paths to the same names.
MODULES = [fakepta_gwb] + [
    item
    for name in fakepta_gwb.__all__
    if inspect.ismodule(item := getattr(fakepta_gwb, name))
    and name not in ("fake_pta", "constants", "limits")
]
_OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_CODE = re.compile(r"(?s)(```.*?```|`[^`\n]*`)")


def on_config(config: Any) -> None:
    config.nav += [
        {"Notebooks": [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]},
        {"Reference": [{m.__name__: f"reference/{m.__name__}.md"} for m in MODULES]},
    ]


def on_files(files: Any, config: Any) -> None:
    pages = {page: (ROOT / name).read_text("utf-8") for name, page in _OUTSIDE.items()}
    pages = {page: text.replace("](docs/", "](") for page, text in pages.items()}
    pages |= {f"notebooks/{path.stem}.md": "\n\n".join(_run(path)) for path in NOTEBOOKS}
    described: set[Any] = set()
    pages |= {f"reference/{m.__name__}.md": _reference(m, described) for m in MODULES}
    pages |= {name: (ROOT / name).read_text("utf-8") for name in ("CITATION.cff", "LICENSE")}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links and code blocks are written for a reader of the repository."""
    for name, page in _OUTSIDE.items():
        markdown = markdown.replace(f"](../{name}", f"]({page}").replace(f"]({name}", f"]({page}")
    markdown = markdown.replace("](notebooks)", f"](notebooks/{NOTEBOOKS[0].stem}.md)")
    pieces = _CODE.split(re.sub(r"(?m)^(```\w+) file=(\S+)", r'\1 title="\2"', markdown))
    pieces[::2] = (re.sub(r"(\$\$?)([^$]+)\1", _mathml, piece) for piece in pieces[::2])
    return "".join(pieces)


def _mathml(found: re.Match[str]) -> str:
    """Browsers show MathML by themselves, so the site needs no script from elsewhere."""
    if found[1] == "$$":
        return convert(found[2], display="block")
    return f"<span>{convert(found[2])}</span>"  # a bare one at the start of a line would end it


def _run(path: Path) -> Iterator[str]:
    notebook = nbformat.read(path, as_version=4)
    os.environ.pop("MPLBACKEND", None)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        yield cell.source if cell.cell_type == "markdown" else f"```python\n{cell.source}\n```"
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                raise RuntimeError(f"{path.name} warns: {output.text}")
            if picture := output.get("data", {}).get("image/png"):
                alt = html.escape(f"A figure of {path.stem}")
                yield f'<img alt="{alt}" src="data:image/png;base64,{picture.strip()}">'
            elif text := output.get("text") or output.get("data", {}).get("text/plain"):
                yield f"```text\n{text.rstrip()}\n```"


def _reference(module: ModuleType, described: set[Any]) -> str:
    """What is already `described` under another module gets a link."""
    parts = [f"# {module.__name__}", inspect.getdoc(module) or ""]
    for name in sorted(module.__all__, key=str.lower):
        if inspect.isclass(item := getattr(module, name)) or inspect.isfunction(item):
            path = f"{item.__module__}.{item.__qualname__}"
            parts.append(
                f"## `{name}`\n\nSee [`{name}`][{path}]." if item in described else f"::: {path}"
            )
            described.add(item)
    return "\n\n".join(parts)
