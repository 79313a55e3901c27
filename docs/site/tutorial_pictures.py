"""Run the tutorial's commands, and keep small copies of the pictures that they draw."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[2]
WIDTH = 1100
PICTURES = {
    "tutorial_mesh.png": "results/mesh/mesh.png",
    "tutorial_forecast.png": "results/forecast/overview.png",
    "tutorial_fit.png": "results/fit/cases.png",
    "tutorial_lockdown.png": "results/lockdown/veneto.png",
    "tutorial_roads.png": "results/roads/overview.png",
}

with tempfile.TemporaryDirectory() as folder:
    Path(folder, ".venv").symlink_to(sys.prefix)
    subprocess.run(
        [sys.executable, ROOT / "tests/test_docs.py", ROOT / "docs/tutorial.md"], cwd=folder, check=True
    )
    for name, source in PICTURES.items():
        picture = Image.open(Path(folder, source)).convert("RGB")
        picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
        picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2000).save(
            ROOT / "docs/images" / name, optimize=True
        )
