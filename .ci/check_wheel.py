"""Build the sdist and a wheel from it, look at what it ships, and fit a model with it."""

import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIT = """
import sys, hdsim
from hdsim.simulation import make_design, make_outcome
assert hdsim.__file__.startswith(sys.argv[1]), hdsim.__file__
X = make_design(60, 100, correlation=0.3, rng=0)
res = hdsim.DebiasedLassoModel(make_outcome(X, {"x7": 3}, rng=1), X).fit()
assert res.stepdown().rejected == ["x7"]
"""

with tempfile.TemporaryDirectory() as folder:
    quiet = {"check": True, "stdout": subprocess.DEVNULL}
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], **quiet)
    (wheel,) = Path(folder).glob("*.whl")
    site = str(Path(folder, "site"))
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
        archive.extractall(site)
    sources = {path.relative_to(ROOT).as_posix() for path in (ROOT / "hdsim").rglob("*.py")}
    assert shipped == sources | {"hdsim/py.typed"}, shipped ^ sources
    environment = {**os.environ, "PYTHONPATH": site}
    subprocess.run([sys.executable, "-c", FIT, site], cwd=folder, env=environment, **quiet)
    print(f"{wheel.name} ships the package and its types, and fits a model.")
