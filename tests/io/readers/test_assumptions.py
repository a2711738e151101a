import ast
import re
from pathlib import Path

import emgjax.io
from emgjax.io.readers.assumptions import Assumption, Kind


def test_a_list_is_shortened_and_files_lead():
    copies = Assumption(Kind.COPIES, groups=list("abcde"))
    assert str(copies).endswith(": a, b, c and 2 more.")
    flat = Assumption(Kind.FLAT, channels=["{x}"], files=["a.csv"])
    assert str(flat) == "a.csv: Flat channels, with one value throughout: {x}."


def test_each_reader_gives_the_facts_that_the_wording_needs():
    """A missing one would show only when a rare note is printed."""
    checked = set()
    for path in Path(emgjax.io.__file__).parent.rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            if not isinstance(call, ast.Call) or ast.unparse(call.func).endswith("assumes"):
                continue
            given = {keyword.arg for keyword in call.keywords}
            for name in re.findall(r"^Kind\.(\w+)$", "\n".join(map(ast.unparse, call.args)), re.M):
                checked.add(name)
                needed = set(re.findall(r"(?<!\{)\{(\w+)", Kind[name].value))
                assert None in given or needed <= given, (path.name, name)
    assert len(checked) > 0.9 * len(Kind)
