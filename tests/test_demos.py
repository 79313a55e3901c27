"""Every demo runs, passes its own assertions and draws its picture."""

import ast
import sys

import numpy as np
import pytest
from PIL import Image
from programs import ROOT, run

DEMOS = sorted((ROOT / "demos").glob("[!_]*.py"))


@pytest.mark.slow
@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_a_demo_holds_and_draws_its_picture(demo, tmp_path):
    if "DATA_FOLDER" in ast.get_docstring(ast.parse(demo.read_text(encoding="utf-8"))):
        pytest.skip("it needs data that the project does not ship")
    run(sys.executable, demo, tmp_path / "new", cwd=tmp_path)
    with Image.open(tmp_path / "new" / f"{demo.stem}.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 5


@pytest.mark.parametrize("demo", DEMOS, ids=lambda path: path.stem)
def test_a_demo_has_a_small_picture_in_the_docs(demo):
    assert (ROOT / "docs" / "images" / f"{demo.stem}.png").stat().st_size < 150 * 1024
