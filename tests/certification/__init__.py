"""What a test needs in order to certify a claim. docs/certification.md is the manual."""

from tests.certification.cases import check, record
from tests.certification.effort import examples, scaled

__all__ = ["check", "examples", "record", "scaled"]
