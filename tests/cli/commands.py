"""Running the command in this process."""

import contextlib
import io
from typing import NamedTuple

from qbd.cli import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def assert_one_error(self, *fragments):
        assert (self.code, self.out) == (1, "")
        (line,) = self.err.splitlines()
        assert line.startswith("qbd: error: ")
        for fragment in fragments:
            assert fragment in line


def qbd(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Outcome(code, out.getvalue(), err.getvalue())
