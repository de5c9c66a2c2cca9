#!/usr/bin/env python3
"""Prints the table of docs/freshness.md and draws its chart.

usage: freshness.py RECRAWL TRACES CHART.svg

RECRAWL is the built command. TRACES holds one folder a trace, and a baselines.csv with the
columns trace, start, end and budget_per_day.
"""

import csv
import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from html import escape
from pathlib import Path

SCHEDULERS = {
    "recrawl": ("", "#0072b2"),
    "the paper": ("--policy lambda --model mle --epoch 1d", "#d55e00"),
    "round robin": ("--policy round-robin", "#787878"),
    "Nutch": ("--policy nutch", "#009e73"),
    "StormCrawler": ("--policy stormcrawler", "#cc79a7"),
}
BUDGETED = ["recrawl", "the paper", "round robin"]


@dataclass
class Row:
    trace: str
    start: str
    end: str
    # A row has a budget of its own, or takes that of a rule without one.
    per_day: float = 0.0
    rule: str | None = None
    costs: dict[str, float] = field(default_factory=dict)

    def label(self) -> str:
        return f"{self.per_day:,.0f}" + (f" ({self.rule}'s)" if self.rule else "")


def measure(command: str, traces: Path, row: Row) -> Row:
    def replay(scheduler: str) -> int:
        words = [command, "replay", str(traces / row.trace), "--start", row.start, "--end", row.end, "--json"]
        words += SCHEDULERS[scheduler][0].split() + (["--budget", f"{row.per_day}/day"] if row.per_day else [])
        result = json.loads(subprocess.run(words, check=True, capture_output=True).stdout)
        row.costs[scheduler] = result["harmonic_cost"]
        return result["crawls"]

    if row.rule:
        row.per_day = replay(row.rule) * 86400 / (float(row.end) - float(row.start))
    for scheduler in BUDGETED:
        replay(scheduler)
    return row


def chart(rows: list[Row]) -> str:
    """One line a row, with each scheduler's cost as a multiple of ours."""
    ratios = [cost / row.costs["recrawl"] for row in rows for cost in row.costs.values()]
    low, high = min(ratios) / 1.1, max(ratios) * 1.1
    bottom = 50 + 24 * len(rows)

    def x(ratio: float) -> int:
        return round(300 + 570 * math.log(ratio / low) / math.log(high / low))

    parts = ['<rect width="100%" height="100%" fill="white"/>']
    for tick in [tick for tick in (0.5, 1, 1.5, 2, 3, 4, 6, 8) if low < tick < high]:
        parts.append(f'<path d="M{x(tick)} 44V{bottom}" stroke="#ddd"/>')
        parts.append(f'<text x="{x(tick)}" y="{bottom + 18}" text-anchor="middle">{tick}×</text>')
    parts.append(f'<text x="585" y="{bottom + 42}" text-anchor="middle">cost over recrawl’s, at equal crawls</text>')
    for place, (name, (_, colour)) in enumerate(SCHEDULERS.items()):
        left = 300 + 115 * place
        parts.append(f'<circle cx="{left}" cy="20" r="6" fill="{colour}"/><text x="{left + 11}" y="25">{name}</text>')
    for place, row in enumerate(rows):
        y = 60 + 24 * place
        parts.append(f'<text x="10" y="{y + 5}">{escape(row.trace)}, {escape(row.label())} a day</text>')
        parts.append(f'<path d="M295 {y}H880" stroke="#f0f0f0"/>')
        for name, cost in row.costs.items():
            colour = SCHEDULERS[name][1]
            parts.append(f'<circle cx="{x(cost / row.costs["recrawl"])}" cy="{y}" r="6" fill="{colour}" opacity=".85"/>')
    size = f'width="900" height="{bottom + 56}" font-family="sans-serif" font-size="14"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}>\n' + "\n".join(parts) + "\n</svg>\n"


def main(command: str, traces: Path, chart_path: Path) -> None:
    with open(traces / "baselines.csv", newline="", encoding="utf-8-sig") as file:
        rows = [Row(line["trace"], line["start"], line["end"], float(line["budget_per_day"])) for line in csv.DictReader(file)]
    windows = dict.fromkeys((row.trace, row.start, row.end) for row in rows)
    rows += [Row(*window, rule=rule) for window in windows for rule in ("Nutch", "StormCrawler")]
    with ThreadPoolExecutor(2) as pool:
        rows = sorted(pool.map(lambda row: measure(command, traces, row), rows), key=lambda row: (row.trace, row.per_day))

    print("| trace | crawls a day | " + " | ".join(SCHEDULERS) + " |\n" + "| --- " * 7 + "|")
    for row in rows:
        best = min(row.costs.values())
        cells = [row.costs.get(name) for name in SCHEDULERS]
        shown = ["" if cost is None else f"**{cost:#.4g}**" if cost == best else f"{cost:#.4g}" for cost in cells]
        print(f"| {row.trace} | {row.label()} | " + " | ".join(shown) + " |")
    logs = [math.log(row.costs["recrawl"] / row.costs["the paper"]) for row in rows if not row.rule]
    print(f"\nrecrawl over the paper, geometric mean of the {len(logs)} set budgets: {math.exp(sum(logs) / len(logs)):.3f}")
    chart_path.write_text(chart(rows), encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]))
