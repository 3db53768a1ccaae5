"""The laws that qbd holds itself to, for operators, costs and geometries of your own.

It needs the ``testing`` extra. `check_laws` runs the laws by a call, and `parametrize_with_laws` under pytest.
"""

from qbd._extras import require

require("hypothesis", "testing", "qbd.testing")

from qbd.testing import strategies  # noqa: E402
from qbd.testing.checks import LAWS, check_laws, parametrize_with_laws  # noqa: E402
from qbd.testing.law import Law, LawViolation  # noqa: E402
from qbd.testing.subjects import Cost, Geometry  # noqa: E402

__all__ = [
    "LAWS",
    "Cost",
    "Geometry",
    "Law",
    "LawViolation",
    "check_laws",
    "parametrize_with_laws",
    "strategies",
]
