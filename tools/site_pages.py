"""MkDocs hooks that add the README, the notebooks with their output, and the reference."""

import html
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
import reference_pages
from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
_OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
_CODE = re.compile(r"(?s)(```.*?```|`[^`\n]*`)")


def on_config(config: Any) -> None:
    config.nav += [
        {"Notebooks": [f"notebooks/{path.stem}.md" for path in NOTEBOOKS]},
        {"Reference": list(reference_pages.pages())},
    ]


def on_files(files: Any, config: Any) -> None:
    pages = {page: (ROOT / name).read_text("utf-8") for name, page in _OUTSIDE.items()}
    pages = {page: text.replace("](docs/", "](") for page, text in pages.items()}
    pages |= {f"notebooks/{path.stem}.md": "\n\n".join(_run(path)) for path in NOTEBOOKS}
    pages |= reference_pages.pages()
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
