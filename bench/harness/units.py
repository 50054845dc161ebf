"""Sizes, and numbers as people read them."""

import math

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB


def size_text(size: float) -> str:
    for unit, name in ((GIB, "GiB"), (MIB, "MiB"), (KIB, "KiB")):
        if size >= unit:
            return f"{size / unit:.4g} {name}"
    return f"{size:g} B"


def number_text(value: float) -> str:
    """Three significant digits or all the whole ones, and never an exponent."""
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(float(f"{value:.3g}"))))
    return f"{value:,.{max(0, 2 - magnitude)}f}"
