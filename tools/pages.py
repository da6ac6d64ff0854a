"""Putting measured tables and plots into the docs."""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).parents[1] / "docs"


def table(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def fill(page, name, text):
    """Replace what stands between <!-- name --> and <!-- end -->."""
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.S)
    content, count = pattern.subn(lambda match: f"{match[1]}{text}\n{match[2]}", (DOCS / page).read_text())
    assert count == 1, f"{page} has no block named {name}"
    (DOCS / page).write_text(content)
    print(text, end="\n\n", flush=True)


def figure(columns):
    return plt.subplots(1, columns, figsize=(5 * columns, 3.8), layout="constrained")


def save(picture, name):
    for axes in picture.axes:
        axes.grid(alpha=0.3)
    picture.savefig(DOCS / "figures" / name, dpi=90)


def in_parallel(function, jobs):
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(function, jobs))


def in_a_new_process(function, *arguments, **keywords):
    """So that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()
