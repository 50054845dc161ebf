"""The file of results: every figure of every run, with the machine that it came from."""

import dataclasses
import json
import statistics
from pathlib import Path
from typing import Any

from .processes import Failure


@dataclasses.dataclass(frozen=True)
class Figure:
    """One number, of which less is better."""

    name: str
    unit: str
    value: float
    details: dict[str, float] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Curve:
    name: str
    x_label: str
    y_label: str
    points: list[list[float]]
    x_is_size: bool = False


@dataclasses.dataclass
class Outcome:
    """What one suite measured on one filesystem and drive."""

    suite: str
    filesystem: str
    drive: str  # Its label, which says if it is simulated.
    figures: list[Figure] = dataclasses.field(default_factory=list)
    curves: list[Curve] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Run:
    started: str
    machine: dict[str, str]
    versions: dict[str, str]
    scale: float
    outcomes: list[Outcome] = dataclasses.field(default_factory=list)


@dataclasses.dataclass
class Comparison:
    """The filesystems side by side, for one suite, drive and scale."""

    suite: str
    drive: str
    scale: float
    outcomes: dict[str, Outcome]  # By filesystem.

    @property
    def title(self) -> str:
        scale = "" if self.scale == 1 else f", at scale {self.scale:g}"
        return f"{self.suite} on {self.drive}{scale}"

    def rows(self) -> dict[tuple[str, str], dict[str, float]]:
        """For each name and unit, the value of each filesystem that has one."""
        rows: dict[tuple[str, str], dict[str, float]] = {}
        for filesystem, outcome in self.outcomes.items():
            for figure in outcome.figures:
                rows.setdefault((figure.name, figure.unit), {})[filesystem] = figure.value
        return rows


def _parse_outcome(fields: dict[str, Any]) -> Outcome:
    fields["figures"] = [Figure(**figure) for figure in fields["figures"]]
    fields["curves"] = [Curve(**curve) for curve in fields["curves"]]
    return Outcome(**fields)


def _parse_run(fields: dict[str, Any]) -> Run:
    fields["outcomes"] = [_parse_outcome(outcome) for outcome in fields["outcomes"]]
    return Run(**fields)


def load(path: Path) -> list[Run]:
    if not path.exists():
        return []
    try:
        return [_parse_run(run) for run in json.loads(path.read_text())["runs"]]
    except (ValueError, KeyError, TypeError) as error:
        raise Failure(f"{path} is not a file of results: {error}") from error


def save(path: Path, runs: list[Run]) -> None:
    """Replaces the file atomically. Each run has a line."""
    lines = ",\n".join(json.dumps(dataclasses.asdict(run), separators=(",", ":"))
                       for run in runs if run.outcomes)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(path.name + ".new")
    draft.write_text(f'{{"runs":[\n{lines}\n]}}\n')
    draft.replace(path)


def _median(repeats: list[Outcome]) -> Outcome:
    """The median of each figure, and the last curves."""
    def median_of(name: str) -> float:
        return statistics.median(figure.value for outcome in repeats for figure in outcome.figures
                                 if figure.name == name)

    return dataclasses.replace(repeats[-1], figures=[
        Figure(figure.name, figure.unit, median_of(figure.name)) for figure in repeats[-1].figures])


def compare(runs: list[Run]) -> list[Comparison]:
    """Each filesystem's newest outcomes, of those from the same machine as the last run's."""
    comparisons: dict[tuple[str, str, float], Comparison] = {}
    for run in runs:
        if run.machine != runs[-1].machine:
            continue
        repeats: dict[tuple[str, str, str], list[Outcome]] = {}
        for outcome in run.outcomes:
            key = (outcome.suite, outcome.drive, outcome.filesystem)
            repeats.setdefault(key, []).append(outcome)
        for (suite, drive, filesystem), outcomes in repeats.items():
            place = (suite, drive, run.scale)
            comparison = comparisons.setdefault(place, Comparison(*place, {}))
            comparison.outcomes[filesystem] = _median(outcomes)
    return list(comparisons.values())
