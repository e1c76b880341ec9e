"""What the studies share: resumable work, and writing tables into the docs."""

import io
import re
import subprocess
import tarfile
import warnings
from pathlib import Path

import joblib
import pandas as pd
from tqdm.auto import tqdm

HERE = Path(__file__).parent
DOCS, RESULTS = HERE.parent / "docs", HERE / "results"


BASELINE = "df30af1"


def source_at(commit):
    """A folder with the package as it was at a commit."""
    folder = HERE / ".runs" / f"source-{commit}"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", commit, "hdsim"], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as source:
            source.extractall(folder, filter="data")
    return folder


def _run_and_save(function, arguments, path):
    from hdsim import HdsimWarning  # not before a commit's package can be put in its place

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HdsimWarning)
        table = function(*arguments)
    partial = path.with_suffix(".partial")
    table.to_csv(partial, index=False)
    partial.replace(path)


def resumable(name, function, jobs, n_jobs=-1):
    """The tables of ``function(*arguments)`` for each job, joined. Finished jobs are not rerun."""
    folder = HERE / ".runs" / name
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / (re.sub(r"[^\w.]+", "-", "_".join(map(str, job))) + ".csv") for job in jobs]
    pending = [(job, path) for job, path in zip(jobs, paths, strict=True) if not path.exists()]
    work = (joblib.delayed(_run_and_save)(function, job, path) for job, path in pending)
    finished = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1)(work)
    for _ in tqdm(finished, total=len(pending), desc=name, mininterval=5):
        pass
    return pd.concat([pd.read_csv(path) for path in paths], ignore_index=True)


def markdown(table):
    """A DataFrame of text as a Markdown table, without its index."""
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def write_section(page, name, text):
    """Replace what is between ``<!-- name -->`` and ``<!-- end -->`` on a page or at a path."""
    path = DOCS / page
    before, rest = path.read_text(encoding="utf-8").split(f"<!-- {name} -->\n")
    after = rest.split("<!-- end -->", 1)[1]
    path.write_text(f"{before}<!-- {name} -->\n\n{text}\n\n<!-- end -->{after}", encoding="utf-8")
