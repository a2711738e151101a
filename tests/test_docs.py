"""`sh` and `python` blocks run as written. `shell` blocks need real data, and are parsed."""

import importlib
import json
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

import emgjax
from emgjax import cli
from emgjax._base import registry
from helpers import gripping, write_recordings

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/**/*.md"))]

pytestmark = pytest.mark.slow


def blocks(page):
    found = re.findall(r"^( *)```(\w+)\n(.*?)^\1```", page.read_text(), re.M | re.S)
    return [(kind, re.sub(f"^{indent}", "", text, flags=re.M)) for indent, kind, text in found]


def case(page):
    long = page.stem not in ("README", "tutorial", "python", "arrays")
    return pytest.param(page, id=page.stem, marks=[pytest.mark.exhaustive] * long)


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", " ").splitlines())
    return filter(None, lines)


def check_without_running(words):
    assert words[0] in ("emgjax", "make", "source", "python", "pip")
    if words[0] == "make":
        assert all(f"\n{goal}:" in (ROOT / "Makefile").read_text() for goal in words[1:])
    if words[0] == "python":
        assert importlib.util.find_spec(words[2])
    if words[0] == "emgjax":
        given = dict(word[2:].partition("=")[::2] for word in words if word.startswith("--"))
        assert set(given) <= {flag.name for flag in cli.COMMANDS[words[1]].declared}
        if "plugin" in given:
            registry.added.clear()  # the page's own copy
            emgjax.plugins.load(ROOT / "examples" / given["plugin"])
        if "config" in given:
            emgjax.load_config(given["config"])


@pytest.mark.parametrize("page", [case(page) for page in PAGES if blocks(page)])
def test_the_commands_of_a_page_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_recordings(tmp_path / "recordings", 3, names=("fist", "open", "rest"))
    write_recordings(tmp_path / "today", 1, turn=1, names=("fist", "open", "rest"))
    gripping().drop(columns="angle").to_csv(tmp_path / "grip.csv", index=False)
    (later := gripping(5, seed=1)).iloc[:, :5].to_csv(tmp_path / "later.csv", index=False)
    for position in ("down", "up") if page.stem == "conditions" else ():
        write_recordings(tmp_path / "study/ann" / position, 2, turn=position == "up")
    for kind, text in blocks(page):
        if kind == "python":
            exec(text, {"__name__": __name__})
        for words in commands(text) if kind in ("sh", "shell") else ():
            if kind == "shell":
                check_without_running(words)
            elif words[0] == "emgjax":
                cli.main(words[1:])
            else:
                assert words[1] == "--dry_run"
                subprocess.run(words, cwd=ROOT, check=True)
    lines = [json.loads(x) for x in capsys.readouterr().out.splitlines() if x.startswith('{"time')]
    if page.stem == "tutorial":
        assert [line["gesture"] for line in lines[-10:]] == ["fist"] * 10
    if page.stem == "regression":
        said = [line["values"]["force"] for line in lines]
        assert np.corrcoef(said, later.force[39::8])[0, 1] > 0.9


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links_of_a_page_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_python_page_names_the_whole_api():
    text = (ROOT / "docs/python.md").read_text()
    assert [name for name in emgjax.__all__ if not re.search(f"`{name}[`(]", text)] == []
