"""A comparison as a Markdown table that also reads well on a terminal."""

from .filesystems import EPSFS, FILESYSTEMS
from .results import Comparison
from .transports import TRANSPORTS
from .units import number_text

PEERS = [name for name, filesystem in FILESYSTEMS.items() if not filesystem.is_epsfs]
OURS = [EPSFS.over(transport).name for transport in TRANSPORTS]


def _against_best(values: dict[str, float], ours: str) -> str:
    best = min((values[peer] for peer in PEERS if peer in values), default=0)
    return number_text(values[ours] / best) if best and ours in values else "-"


def render(comparison: Comparison) -> str:
    columns = list(comparison.outcomes)
    ratios = [ours for ours in OURS if ours in columns and any(peer in columns for peer in PEERS)]
    lines = [["Less is better", "", *columns, *(f"{ours} / best" for ours in ratios)]]
    for (name, unit), values in comparison.rows().items():
        cells = [number_text(values[column]) if column in values else "-" for column in columns]
        lines.append([name, unit, *cells, *(_against_best(values, ours) for ours in ratios)])

    text_columns = 2
    widths = [max(2, *map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * (width - 1) + ("-" if i < text_columns else ":")
                     for i, width in enumerate(widths)])
    padded = ([cell.ljust(width) if i < text_columns else cell.rjust(width)
               for i, (cell, width) in enumerate(zip(line, widths))] for line in lines)
    return f"{comparison.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in padded)
