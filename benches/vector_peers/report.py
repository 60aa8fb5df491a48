"""Turns the results of a comparison into Markdown tables and a plot of recall against speed."""

import math
from pathlib import Path
from statistics import median
from typing import Any

LOWEST_DRAWN = 0.9
COLOURS = {
    "Nearbox": "#d1495b",
    "Nearbox-AVX2": "#ee9aa5",
    "SymphonyQG": "#00798c",
    "hnswlib": "#30638e",
    "faiss": "#edae49",
    "faiss-8bit": "#9c6615",
    "usearch": "#66a182",
    "hnsw_rs": "#8d96a3",
}


def multiple(own: dict[str, Any], theirs: dict[str, Any]) -> float:
    """The median of the rounds' ratios, in which a slow spell of the machine cancels out."""
    return median(own_rate / their_rate for own_rate, their_rate in zip(own["rates"], theirs["rates"], strict=True))


def rate_cell(name: str, timings: dict[str, Any]) -> str:
    if name not in timings:
        return "not reached"
    cell = f"{median(timings[name]['rates']):,.0f}"
    if name != "Nearbox" and "Nearbox" in timings:
        cell += f" ({multiple(timings['Nearbox'], timings[name]):.2f})"
    return cell


def tables(result: dict[str, Any]) -> str:
    at_recalls = result["at_recalls"]
    headings = [f"Recall@10 {recall}" for recall in at_recalls] + ["ef", "Recall when timed", "Build, s", "Index, MB"]
    lines = [
        f"**{result['name']}**, {result['shape'][0]:,} x {result['shape'][1]}, {result['kernel']} kernels\n",
        f"| | {' | '.join(headings)} |",
        "|---" + "|--:" * len(headings) + "|",
    ]
    for name, seconds in result["build_seconds"].items():
        reached = [timings[name] for timings in at_recalls.values() if name in timings]
        build_ratio = f" ({seconds / result['build_seconds']['Nearbox']:.2f})" if name != "Nearbox" else ""
        cells = [
            name,
            *(rate_cell(name, timings) for timings in at_recalls.values()),
            ", ".join(str(timing["ef"]) for timing in reached),
            ", ".join(f"{timing['recall']:.3f}" for timing in reached),
            f"{seconds:.1f}{build_ratio}",
            f"{result['index_bytes'][name] / 1e6:.0f}" if result["index_bytes"][name] else "",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    gains = ", ".join(f"{name} {gain:.2f}" for name, gain in result["two_threads"].items())
    own, flat = result["exact"]["Nearbox"], result["exact"]["faiss"]
    lines.append(
        f"\nTwo threads against one: {gains or 'not measured'}. "
        f"Exact search: {median(own['rates']):.1f} queries/s, {multiple(own, flat):.2f} times faiss's flat index "
        f"(recall {own['recall']:.3f} and {flat['recall']:.3f})."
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
        for name, curve in result["curves"].items():
            recalls = [point["recall"] for point in curve]
            rates = [point["rate"] for point in curve]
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
