"""The verdict on each claim, as text and as JSON."""

import math
from dataclasses import dataclass, field

from tests.certification.cases import Tally

FORMAT_VERSION = 1
CERTIFIED, FAILED, NOT_CERTIFIED = "certified", "failed", "not certified"


@dataclass
class Row:
    """What one run found out about one claim. `tests` maps test ids to passed, failed or skipped."""

    claim: str
    statement: str
    tests: dict = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)

    def add(self, test, outcome, cases, margin):
        if self.tests.get(test) != "failed":
            self.tests[test] = outcome
        if outcome != "skipped":
            self.tally.add(cases, margin)

    @property
    def verdict(self):
        outcomes = set(self.tests.values())
        return FAILED if "failed" in outcomes else CERTIFIED if "passed" in outcomes else NOT_CERTIFIED

    @property
    def worst_margin(self):
        return None if self.tally.margin == math.inf else self.tally.margin


def as_lines(rows):
    """The heading, and a line for each row."""
    cells = [("claim", "verdict", "cases", "worst margin")]
    cells += [(row.claim, row.verdict, row.tally.cases, _percentage(row.worst_margin)) for row in rows]
    width = max(len(claim) for claim, *_ in cells)
    return [f"{claim:{width}}  {verdict:13}  {cases:>8}  {margin:>12}" for claim, verdict, cases, margin in cells]


def _percentage(margin):
    if margin is None:
        return "-"
    return "> 99.9%" if margin > 0.999 else f"{100 * margin:.3g}%"


def as_json(rows, profile, seed, full_run):
    """The report as a JSON object."""
    return {
        "version": FORMAT_VERSION,
        "profile": profile,
        "seed": seed,
        "full_run": full_run,
        "claims": [
            {
                "claim": row.claim,
                "statement": row.statement,
                "verdict": row.verdict,
                "cases": row.tally.cases,
                "worst_margin": row.worst_margin,
                "tests": dict(sorted(row.tests.items())),
            }
            for row in rows
        ],
    }
