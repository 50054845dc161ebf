import tempfile
import unittest
from pathlib import Path

from harness import results, table
from harness.drives import DRIVES
from harness.processes import Failure
from harness.results import Curve, Figure, Outcome, Run
from harness.units import number_text


def outcome(filesystem, seconds, drive="local"):
    return Outcome("steady", filesystem, drive, [Figure("Scan", "s", seconds)])


def run(*outcomes, cores="2", scale=1):
    return Run("2026-01-01", {"cores": cores}, {}, scale, list(outcomes))


def scans(*runs):
    return [comparison.rows()["Scan", "s"] for comparison in results.compare(list(runs))]


class ResultsTest(unittest.TestCase):
    def setUp(self):
        self.path = Path(self.enterContext(tempfile.TemporaryDirectory()), "results.json")

    def test_what_is_saved_is_loaded(self):
        saved = run(outcome("epsfs", 1.5))
        saved.outcomes[0].curves.append(Curve("Rename", "size", "ms", [[4096, 0.5]], True))
        results.save(self.path, [saved, saved])
        self.assertEqual(results.load(self.path), [saved, saved])

    def test_another_file_is_refused(self):
        for text in ("", "[]", '{"runs": [{}]}'):
            self.path.write_text(text)
            self.assertRaises(Failure, results.load, self.path)

    def test_a_later_run_replaces_only_what_it_measured(self):
        self.assertEqual(scans(run(outcome("epsfs", 9), outcome("xfs", 2)),
                               run(outcome("epsfs", 1))), [{"epsfs": 1, "xfs": 2}])

    def test_repeats_give_their_median(self):
        self.assertEqual(scans(run(*(outcome("xfs", each) for each in (2, 90, 1)))), [{"xfs": 2}])

    def test_machines_scales_and_drives_are_not_mixed(self):
        self.assertEqual(scans(run(outcome("btrfs", 1), cores="64"),
                               run(outcome("xfs", 2), scale=0.1),
                               run(outcome("ext4", 3), outcome("epsfs", 4, "hdd"))),
                         [{"xfs": 2}, {"ext4": 3}, {"epsfs": 4}])


class TableTest(unittest.TestCase):
    def test_epsfs_is_held_against_the_best_of_the_others(self):
        ours = outcome("epsfs", 1)
        ours.figures.append(Figure("Memory", "MiB", 1234.5))
        [comparison] = results.compare([run(ours, outcome("ext4", 8), outcome("xfs", 4))])
        self.assertEqual(table.render(comparison).splitlines()[2:], [
            "| Less is better |     | epsfs | ext4 |  xfs | epsfs / best |",
            "| -------------- | --- | ----: | ---: | ---: | -----------: |",
            "| Scan           | s   |  1.00 | 8.00 | 4.00 |        0.250 |",
            "| Memory         | MiB | 1,234 |    - |    - |            - |"])

    def test_each_transport_is_held_against_the_best(self):
        [comparison] = results.compare([run(outcome("epsfs", 2), outcome("epsfs, io_uring", 1),
                                            outcome("xfs", 4))])
        heads, _, cells = (line.split("|") for line in table.render(comparison).splitlines()[2:])
        self.assertEqual([each.strip() for each in heads[-3:-1] + cells[-3:-1]],
                         ["epsfs / best", "epsfs, io_uring / best", "0.500", "0.250"])

    def test_a_simulated_drive_is_called_so(self):
        for name, simulated in (("local", False), ("cloud", True), ("hdd", True)):
            [comparison] = results.compare([run(outcome("xfs", 1, DRIVES[name].label))])
            self.assertEqual("simulated" in table.render(comparison), simulated)

    def test_numbers_have_three_digits(self):
        self.assertEqual([number_text(each) for each in (0, 0.00012345, 9.996, 12.34, 98765)],
                         ["0", "0.000123", "10.0", "12.3", "98,765"])
