"""A pytest plugin for mutmut, which stops at the first failure: the likeliest and quickest tests go first."""

import json
import os
from pathlib import Path

# mutmut runs pytest in its own folder, where it keeps the duration of each test.
_STATS, _KILLERS = Path("mutmut-stats.json"), Path("killers.tsv")


def _module_under_test():
    return os.environ.get("MUTANT_UNDER_TEST", "").rpartition(".")[0]


def pytest_collection_modifyitems(items):
    if module := _module_under_test():
        seconds = json.loads(_STATS.read_text(encoding="utf-8"))["duration_by_test"]
        kills = set(_KILLERS.read_text(encoding="utf-8").splitlines()) if _KILLERS.exists() else ()
        items.sort(key=lambda item: (f"{module}\t{item.nodeid}" not in kills, seconds.get(item.nodeid, 0)))


def pytest_runtest_logreport(report):
    if report.failed and (module := _module_under_test()):
        with _KILLERS.open("a", encoding="utf-8") as file:
            file.write(f"{module}\t{report.nodeid}\n")
