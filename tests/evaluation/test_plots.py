import warnings

import numpy as np
from matplotlib.colors import to_hex

from emgjax.evaluation import plots
from emgjax.evaluation.results import Summary


def test_many_variants_keep_their_bars_in_view_and_their_colours_apart(monkeypatch):
    monkeypatch.setattr(plots, "data_url", lambda canvas: canvas)
    names = [f"no_augmentation_long@stcnet[sampling.ratio={n}]" for n in range(57)]
    canvas = plots.scores_by_subject([Summary(n, 0, {}, {1: 0.5, 2: 0.7}, 0.1) for n in names])
    with warnings.catch_warnings(action="error"):
        canvas.draw_without_rendering()
    (axes,), (legend,) = canvas.axes, canvas.legends
    assert not axes.bbox.overlaps(legend.get_window_extent())
    assert axes.bbox.height / canvas.dpi > 1.5
    assert len({to_hex(bar.get_facecolor()) for bar in axes.patches}) == len(names)


def test_bars_are_centred_on_their_ticks_where_a_panel_lacks_a_variant(monkeypatch):
    monkeypatch.setattr(plots, "data_url", lambda canvas: canvas)
    tested = [("ours", 0), ("ours", 1), ("calibration_only", 1), ("lda", 0), ("lda", 1)]
    canvas = plots.scores_by_subject([Summary(*one, {}, {1: 0.5, 4: 0.7}, 0.1) for one in tested])
    for axes in canvas.axes:
        centres = np.reshape([bar.get_center()[0] for bar in axes.patches], (-1, 3))
        np.testing.assert_allclose(centres.mean(0), axes.get_xticks(), atol=1e-9)
        np.testing.assert_allclose(np.diff(centres, axis=0), axes.patches[0].get_width())
        assert axes.get_xlim() == canvas.axes[0].get_xlim()
