"""Turns the results of a comparison into Markdown tables and a plot of recall against speed."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

# Points of ef, recall and queries per second, by rising ef.
Curve = list[tuple[int, float, float]]

RECALLS = (0.95, 0.99)
LOWEST_DRAWN = 0.9
COLOURS = {
    "Nearbox": "#d1495b",
    "Nearbox on AVX2": "#ee9aa5",
    "SymphonyQG": "#00798c",
    "hnswlib": "#30638e",
    "faiss": "#edae49",
    "faiss-8bit": "#9c6615",
    "usearch": "#66a182",
    "hnsw_rs": "#8d96a3",
}


def rate_at(curve: Curve, recall: float) -> float | None:
    """Interpolates the logarithm of the rate. A curve that starts above `recall` gives its first point."""
    if curve[0][1] >= recall:
        return curve[0][2]
    for (_, below, faster), (_, above, slower) in pairwise(curve):
        if below < recall <= above:
            return faster * math.pow(slower / faster, (recall - below) / (above - below))
    return None


def tables(result: dict[str, Any]) -> str:
    def rate(name: str, k: str, recall: float) -> str:
        found = result["curves"][k]
        if name not in found:
            return ""
        own, theirs = rate_at(found["Nearbox"], recall), rate_at(found[name], recall)
        if theirs is None:
            return "not reached"
        return f"{theirs:,.0f}" + (f" ({own / theirs:.2f})" if own and name != "Nearbox" else "")

    columns = [(k, recall) for k in result["curves"] for recall in RECALLS]
    lines = [
        f"**{result['name']}**, {result['shape'][0]:,} x {result['shape'][1]}, {result['kernel']} kernels\n",
        "| | " + " | ".join(f"recall@{k} {recall}" for k, recall in columns) + " | build, s | index, MB |",
        "|---" * (len(columns) + 3) + "|",
    ]
    for name, seconds in result["build_seconds"].items():
        ratio = f" ({seconds / result['build_seconds']['Nearbox']:.2f})" if name != "Nearbox" else ""
        size = f"{result['index_bytes'][name] / 1e6:.0f}" if result["index_bytes"][name] else ""
        cells = [name, *(rate(name, k, recall) for k, recall in columns), f"{seconds:.1f}{ratio}", size]
        lines.append(f"| {' | '.join(cells)} |")
    exact, recalls = result["exact"], result["exact_recall"]
    scaling = [
        f"{name} {' and '.join(f'{speedups[name]:.2f}' for speedups in result['two_threads'])}"
        for name in result["two_threads"][0]
    ]
    lines.append(
        f"\nTwo threads against one: {'; '.join(scaling)}. "
        f"Exact search: {exact['Nearbox']:.1f} queries/s, {exact['Nearbox'] / exact['faiss']:.2f} times faiss's flat "
        f"index (recall {recalls['Nearbox']:.3f} and {recalls['faiss']:.3f})."
    )
    return "\n".join(lines)


def plot(results: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    columns = min(len(results), 2)
    rows = math.ceil(len(results) / columns)
    figure = Figure(figsize=(5.5 * columns, 3.5 * rows + 0.4), layout="constrained")
    lines = {}
    for at, result in enumerate(results):
        axes = figure.add_subplot(rows, columns, at + 1)
        for name, curve in result["curves"]["10"].items():
            _, recalls, rates = zip(*curve, strict=True)
            width = 2.5 if name == "Nearbox" else 1.3
            (lines[name],) = axes.plot(recalls, rates, marker="o", markersize=3, color=COLOURS[name], linewidth=width)
        title = f"{result['name']}: {result['shape'][0]:,} x {result['shape'][1]}"
        axes.set(title=title, xlabel="recall@10", ylabel="queries/s, one thread", yscale="log", xlim=(LOWEST_DRAWN, 1))
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda rate, _: f"{rate:,.0f}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=4 * columns, frameon=False)
    figure.savefig(path, dpi=100)
