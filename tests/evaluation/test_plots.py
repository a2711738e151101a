import warnings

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
