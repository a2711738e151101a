import math

import numpy as np
import pytest
from scipy import stats

from emgjax.evaluation.statistics import holm, paired


def test_against_scipy():
    a, b = np.random.default_rng(0).uniform(size=(2, 10))
    result, t = paired(a, b), stats.ttest_rel(a, b)
    assert (result["t"], result["p_t"]) == pytest.approx((t.statistic, t.pvalue))
    assert (result["ci95_low"], result["ci95_high"]) == pytest.approx(t.confidence_interval())
    assert result["cohens_dz"] == pytest.approx(t.statistic / math.sqrt(10))
    assert result["p_wilcoxon"] == pytest.approx(stats.wilcoxon(a, b).pvalue)


def test_identical_runs_show_no_difference():
    result = paired([0.3, 0.8, 0.9], [0.1 + 0.2, 0.8, 0.9])
    assert [result[k] for k in ("p_t", "p_wilcoxon", "cohens_dz", "rank_biserial")] == [1, 1, 0, 0]


def test_three_subjects_cannot_reach_significance_by_ranks():
    result = paired([0.9, 0.8, 0.7], [0.1, 0.2, 0.3])
    assert (result["p_wilcoxon"], result["rank_biserial"]) == (0.25, 1)


def test_ties_share_ranks_and_zeros_drop_out():
    # Differences 0.1, 0.1, -0.1, 0.2, 0: ranks 2, 2, 2, 4. Of 16 sign patterns, 4 reach a sum of 8.
    result = paired([0.8, 0.3, 0.5, 0.9, 0.4], [0.7, 0.2, 0.6, 0.7, 0.4])
    assert (result["p_wilcoxon"], result["rank_biserial"]) == pytest.approx((0.5, 0.6))


@pytest.mark.parametrize(("a", "b"), [([0.9], [0.5]), ([0.8, 0.3, 0.5], [0.7, 0.2, 0.4])])
def test_without_spread_the_t_test_is_undefined(a, b):
    result = paired(a, b)
    assert math.isnan(result["p_t"]) and result["p_wilcoxon"] == 2 / 2 ** len(a)


def test_holm_by_hand():
    adjusted = holm([0.04, math.nan, 0.01, 0.03, 0.9])
    np.testing.assert_allclose(adjusted, [0.09, math.nan, 0.04, 0.09, 0.9])
