"""Make the README's figures and its chart from the tables in `doc/results`."""

import csv
import re

from peers import OURS
from timing import RESULTS

README, CHART = RESULTS.parents[1] / "README.md", RESULTS.parent / "_static" / "speed.svg"


def _read(name: str) -> list[dict[str, str]]:
    with (RESULTS / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _problems() -> dict[str, dict[str, str]]:
    rows = {row.pop(""): row for row in _read("peers")}
    return {name: {k: row[name] for k, row in rows.items()} for name in rows["shape"]}


def _range(speed_ups: list[str]) -> str:
    numbers = [float(text.replace(",", "")) for text in speed_ups]
    least, most = (f"{float(f'{x:.2g}'):g}" for x in (min(numbers), max(numbers)))
    return f"**{least} to {most} times"


def with_figures(readme: str) -> str:
    """Put in the two ranges of speed-ups: the problems', and then the tables'."""
    ranges = [
        _range([problem["speed-up, default"] for problem in _problems().values()]),
        _range([row["speed-up"] for row in _read("real_tables")]),
    ]
    return re.sub(r"\*\*[\d.]+ to [\d.]+ times", lambda _: ranges.pop(0), readme)


def draw_chart() -> None:
    import matplotlib.pyplot as plt

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "speed"})
    problems, longest = _problems(), 0.0
    fig, axes = plt.subplots(
        len(problems), sharex=True, figsize=(7.5, 4.8), layout="constrained"
    )
    for ax, (problem, result) in zip(axes, problems.items(), strict=True):
        names = [*OURS, result["fastest other"]]
        *ours, theirs = seconds = [float(result[name]) for name in names]
        bars = ax.barh(names, seconds, color=["#0b5394", "#6fa8dc", "#999999"])
        labels = [f"{time:.2f} s ({theirs / time:.0f}× faster)" for time in ours]
        ax.bar_label(bars, [*labels, f"{theirs:.1f} s"], padding=4, fontsize=9)
        name = f"{problem}\n{result['shape']}"
        ax.set_ylabel(
            name, rotation=0, fontsize=9, weight="bold", ha="right", va="center"
        )
        ax.tick_params(length=0, labelsize=9)
        ax.invert_yaxis()
        ax.spines[:].set_visible(False)
        longest = max(longest, *seconds)
    axes[-1].set(xlim=(0, 1.12 * longest), xlabel="seconds")
    fig.align_ylabels()
    fig.suptitle("Median regression, against the fastest other solver", fontsize=11)
    fig.savefig(CHART, metadata={"Date": None})


def main() -> None:
    draw_chart()
    README.write_text(with_figures(README.read_text(encoding="utf-8")), encoding="utf-8")
