"""Draw the chart of ``run.py peers --save TIMES``: ``chart.py TIMES OUT.svg``."""

import json
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from peers import OURS, PEERS

if __name__ == "__main__":
    results = json.loads(Path(sys.argv[1]).read_text())
    plt.rcParams["svg.fonttype"] = "none"
    fig, axes = plt.subplots(
        len(results), sharex=True, figsize=(7.5, 4.8), layout="constrained"
    )
    longest = 0.0
    for ax, (problem, result) in zip(axes, results.items(), strict=True):
        times, (n_rows, width) = result["seconds"], result["shape"]
        peer = min((name for name in PEERS if name in times), key=times.get)
        seconds = [times[name] for name in (*OURS, peer)]
        bars = ax.barh([*OURS, peer], seconds, color=["#0b5394", "#6fa8dc", "#999999"])
        labels = [
            f"{time:.2f} s ({seconds[-1] / time:.0f}× faster)" for time in seconds[:-1]
        ]
        ax.bar_label(bars, [*labels, f"{seconds[-1]:.1f} s"], padding=4, fontsize=9)
        name = f"{problem}\n{n_rows:,} × {width}"
        ax.set_ylabel(
            name, rotation=0, fontsize=9, weight="bold", ha="right", va="center"
        )
        ax.tick_params(length=0, labelsize=9)
        ax.invert_yaxis()
        ax.spines[:].set_visible(False)
        longest = max(longest, *seconds)
    axes[-1].set(xlim=(0, 1.12 * longest), xlabel="seconds")
    fig.align_ylabels()
    fig.suptitle(
        "Median regression on two cores, against the fastest other solver", fontsize=11
    )
    fig.savefig(sys.argv[2], metadata={"Date": None})
