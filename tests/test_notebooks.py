import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from surrogate.study.examples import copy_example


def test_the_notebooks_run_in_order_on_a_coarse_port(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    study = copy_example("port-ammonia", tmp_path / "port")
    text = study.read_text().replace('cell = "10 m"', 'cell = "40 m"').replace('every = "30 min"', "")
    study.write_text(text.replace('"SPO", "SER", "SEI", "SPEL", ', '"SEI", ') + "[solver]\nparticles = 2000\n")
    small = f"STUDY, FOLDER, RUNS, REFERENCE_RUNS = {str(study)!r}, {str(tmp_path / 'out')!r}, 16, 16"
    shown = []
    for path in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
        notebook = nbformat.read(path, 4)
        next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])).source = small
        NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        shown.append("".join(output.get("data", {}).get("text/html", "") for output in outputs))
    train, query, validate = shown
    assert "normal(170, 10) deg" in train and "Trained on 16 runs" in train
    assert query.count("data:image/png") == 2 and "People above SEI" in query
    assert "Against 16 independent runs" in validate
