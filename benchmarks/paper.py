"""Run notebooks at the paper's full size, print what they measure, and keep their figures.

python benchmarks/paper.py OUT [notebook number ...]
"""

import base64
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def run(path: Path, out: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("FULL_SIZE = False", "FULL_SIZE = True")
    NotebookClient(notebook, timeout=None).execute()
    nbformat.write(notebook, out / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    print(f"== {path.name}\n{''.join(output.get('text', '') for output in outputs)}", flush=True)
    pictures = [o["data"]["image/png"] for o in outputs if "image/png" in o.get("data", {})]
    for number, picture in enumerate(pictures, 1):
        (out / f"{path.stem}_{number}.png").write_bytes(base64.b64decode(picture))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    folder, wanted = Path(sys.argv[1]), [int(number) for number in sys.argv[2:]]
    folder.mkdir(parents=True, exist_ok=True)
    for notebook_path in sorted(NOTEBOOKS.glob("*.ipynb")):
        if not wanted or int(notebook_path.name[:2]) in wanted:
            run(notebook_path, folder)
