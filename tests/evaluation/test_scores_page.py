import collections
import html
import re

from emgjax.evaluation.results import METRICS
from emgjax.experiment.report import scores_page

TEXT = "<b>$\\nothing$ & {{ 1 }}</b>"


def test_the_page_of_a_model_has_each_session_and_keeps_a_user_s_text_as_text():
    identity = {"subject": 1, "seed": 0, "variant": TEXT, "shots": 0, "n_test": 1200}
    rows = [
        identity | {"session": session} | dict.fromkeys(METRICS, score)
        for session, score in {1: 0.5, 2: 0.75}.items()
    ]
    confusions = {(TEXT, 0): collections.Counter({(1, 1): 3, (1, 2): 1, (2, 2): 4})}
    page = scores_page(TEXT, {TEXT: TEXT}, rows, confusions, {1: TEXT, 2: "fist"}, [TEXT])
    assert page.startswith("<!doctype html>")
    assert "<b>62.5</b>" in page and "<td>1,200<td>50.0" in page and "<td>1,200<td>75.0" in page
    assert TEXT not in page and f"Note: {html.escape(TEXT)}" in page
    assert re.findall(r'(?:src|href)="([^,]*)', page) == ["data:image/svg+xml;base64"] * 2
