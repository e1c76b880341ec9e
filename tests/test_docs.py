"""The code in the README, the manual and the examples runs."""

import re
import runpy

import numpy as np
import pytest
from matplotlib import pyplot

from tests.helpers import ROOT, quietly


def blocks(path, language):
    return re.findall(rf"^```{language}\n(.*?)^```", path.read_text(encoding="utf-8"), re.S | re.M)


PAGES = [path for path in sorted((ROOT / "docs").glob("*.md")) if blocks(path, "python")]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_a_page_runs_from_top_to_bottom_without_a_warning(page):
    namespace = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), namespace)
    assert np.isfinite(namespace["res"].summary_frame().to_numpy()).all()


def test_the_readme_shows_its_scripts_real_output(capsys):
    exec(blocks(ROOT / "README.md", "python")[0], {})
    printed, shown = capsys.readouterr().out, blocks(ROOT / "README.md", "text")[0]
    row = re.compile(r"^CEP55 +(\S+) +(\S+)", re.M)
    assert printed.splitlines()[:6] == shown.splitlines()[:6]
    assert printed.splitlines()[-1] == shown.splitlines()[-1]
    # Another release of numpy may deal other supports, which moves the figures a little.
    np.testing.assert_allclose(
        *(np.array(row.search(t).groups(), float) for t in (printed, shown)), atol=2e-3
    )


# What each example concludes from its data.
CONCLUSIONS = {
    "cirrhosis": r"276 of 418 .* complete\..* ties age and bili .* [234]\d% of",
    "counts": r"3 of the 3 factors .* >35 - <25, a rate ratio of 0\.5[89]",
    "event_study": r"before adoption look alike .* no year shows a change",
    "gene_expression": r"505 coefficients .* TACC3 and CEP55 can be told from zero",
    "gravity": r"finds provision_(7|42) and provision_(7|42)\.",
    "local_projection": r"strongest after (8|9|10) quarters",
    "molecules": r" [67]\d fingerprints go .* keeps 1, .* sizes \[1(, \d+)*\]",
    "protein_network": r"8,001 pairs, 2\d are linked .* is Alpha_2_Macroglobulin -- Complement_3",
    "quitting_smoking": r"quitting adds 3\.[345] kg .* 2\.[234] to 4\.[345]\), .* 1[678]% of",
    "schooling": r"106 controls, a year of schooling adds 0\.10 .* 0\.01 to 0\.22",
    "survival": r" [12] single genes .* together is 0\.0[0-4]",
    "logit": r" 0 of 749 features can be tied",
    "treatment_effect": r"goes with 0\.(08|09|10) more in log wages .* 7 traits",
}


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_an_example_reaches_its_conclusion(script, capsys):
    with quietly():
        runpy.run_path(str(script))
    assert re.search(CONCLUSIONS[script.stem], capsys.readouterr().out.splitlines()[-1])


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {path.name for path in (ROOT / "docs").glob("*.md")} - {"index.md"}
    assert set(re.findall(r"\(docs/([\w-]+\.md)", readme)) == pages
