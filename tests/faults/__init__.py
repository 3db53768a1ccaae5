"""Mathematical faults, to be planted one at a time. ``python -m tests.faults`` shows that the tests catch each."""

from tests.faults.misprints import MISPRINTS
from tests.faults.slips import SLIPS

FAULTS = [*MISPRINTS, *SLIPS]
