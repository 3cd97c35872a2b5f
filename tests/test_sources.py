"""Faults in the C++ that no compiler reports."""

import re
from collections import defaultdict
from pathlib import Path

CPP = Path(__file__).parents[1] / "cpp"
FILE_LOCAL = re.compile(r"^namespace \{$.*?^\}  // namespace$", re.MULTILINE | re.DOTALL)
DEFINITION = re.compile(
    r"^(?:class|struct|enum class) (\w+)(?: final)?(?: : [^;{]*)? \{"
    r"|^inline [^;{(=]*?(\w+\([^)]*\)|\w+(?= =))",
    re.MULTILINE,
)


def test_no_two_files_define_the_same_name():
    """The linker would keep one definition for both, so that one class got the other's methods."""
    homes = defaultdict(set)
    for path in CPP.rglob("*.[ch]pp"):
        # The hot loops have a namespace for each instruction set, and compile as one unit.
        if {"third_party", "loops"}.isdisjoint(path.relative_to(CPP).parts):
            shared = FILE_LOCAL.sub("", path.read_text(encoding="utf-8"))
            for kind, function in DEFINITION.findall(shared):
                homes[kind or function].add(str(path.relative_to(CPP)))
    assert "Region" in homes
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}
