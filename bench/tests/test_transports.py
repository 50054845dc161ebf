import tempfile
import unittest
from pathlib import Path

from harness.filesystems import FILESYSTEMS
from harness.processes import Failure
from harness.suites import SUITES
from harness.transports import DEV_FUSE, IO_URING, TRANSPORTS, offered


class TransportsTest(unittest.TestCase):
    def setUp(self):
        self.switch = Path(self.enterContext(tempfile.TemporaryDirectory()), "enable_uring")

    def test_the_switch_is_put_back_even_after_a_failure(self):
        for before in "YN":
            for transport, wanted in ((IO_URING, "Y"), (DEV_FUSE, "N")):
                self.switch.write_text(before)
                with self.assertRaises(KeyboardInterrupt), offered(transport, self.switch):
                    self.assertEqual(self.switch.read_text(), wanted)
                    raise KeyboardInterrupt
                self.assertEqual(self.switch.read_text(), before)

    def test_a_kernel_without_the_switch_has_only_dev_fuse(self):
        with offered(DEV_FUSE, self.switch):
            self.assertFalse(self.switch.exists())
        with self.assertRaises(Failure), offered(IO_URING, self.switch):
            pass

    def test_only_a_mounted_epsfs_runs_once_for_each_transport(self):
        def columns(suite):
            trials = SUITES[suite].trials(None, [FILESYSTEMS["epsfs"], FILESYSTEMS["xfs"]],
                                          list(TRANSPORTS))
            return [filesystem.name for _, filesystem in trials]

        self.assertEqual(columns("parallel"), ["epsfs", "epsfs, io_uring", "xfs"])
        self.assertEqual(columns("library"), ["epsfs", "xfs"])
