"""The Google Benchmark cases of bench/tree.cc."""

import json

from ..processes import run
from ..trial import Trial


def measure(trial: Trial) -> None:
    output = run(trial.rig.programs.bench / "bench-tree", "--benchmark_format=json",
                 "--benchmark_time_unit=us")
    for case in json.loads(output)["benchmarks"]:
        trial.record(case["name"].split("/iterations")[0], case["real_time"], "µs",
                     read_bytes=case["read_bytes"], written_bytes=case["written_bytes"])
