"""A page's figures as PDF and SVG, and its tables as CSV and LaTeX, for a paper."""

import base64
import collections
import html.parser
import re
from collections.abc import Sequence
from pathlib import Path

from emgjax._base import files
from emgjax.evaluation import plots
from emgjax.evaluation.results import lines_to_csv

_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[*"}  # which a line break would take for its own
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "±": r"$\pm$", "²": "$^2$"}
)


def write_page(path: Path, page: str) -> None:
    """Writes a page, and beside NAME.html the folder NAME_files."""
    (parser := _Parser()).feed(page)
    for name, content in parser.files.items():
        files.write(path.parent / f"{path.stem}_files" / name, content)
    plots.pdfs.clear()
    files.write(path, page.encode())


def latex(lines: Sequence[Sequence[str]], alignment: str, has_header: bool) -> str:
    """Returns a `tabular` for the package booktabs."""
    rows = [" & ".join(cell.translate(_LATEX) for cell in line) + r" \\" for line in lines]
    body = [*rows[:has_header], *[r"\midrule"] * has_header, *rows[has_header:]]
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *body,
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )


class _Parser(html.parser.HTMLParser):
    """Names a figure after its `alt` text, and a table after the heading above it."""

    def __init__(self) -> None:
        super().__init__()
        self.files: dict[str, bytes] = {}
        self._counts: collections.Counter[tuple[str, str]] = collections.Counter()
        self._heading, self._text = list[str](), list[str]()
        self._rows: list[list[list[str]]] = []
        self._alignment, self._has_header = dict[int, str](), False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "img" and (url := given.get("src")) in plots.pdfs:
            svg = base64.b64decode(url.partition(",")[2])
            self._add(given.get("alt", ""), svg=svg, pdf=plots.pdfs[url])
        elif tag == "h2":
            self._heading = self._text = []
        elif tag == "table":
            self._rows, self._alignment, self._has_header = [], {}, False
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td") and self._rows:
            self._has_header |= tag == "th"
            self._alignment[len(self._rows[-1])] = "l" if "text" in given.get("class", "") else "r"
            self._text = []
            self._rows[-1].append(self._text)

    def handle_data(self, data: str) -> None:
        self._text.append(data)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("h2", "tr", "table"):
            self._text = []
        if tag == "table" and self._rows:
            lines = [[" ".join("".join(cell).split()) for cell in row] for row in self._rows]
            tex = latex(lines, "".join(self._alignment.values()), self._has_header)
            self._add("".join(self._heading), csv=lines_to_csv(lines).encode(), tex=tex.encode())

    def _add(self, title: str, **contents: bytes) -> None:
        name = (
            "-".join(re.findall(r"[a-z0-9_]+", title.lower().replace("²", "2")))[:100] or "untitled"
        )
        self._counts[key := (name, min(contents))] += 1
        name += f"--{self._counts[key]}" * (self._counts[key] > 1)
        self.files |= {f"{name}.{ending}": content for ending, content in contents.items()}
