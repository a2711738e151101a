"""Paired tests across subjects. A statistic that the data cannot define is NaN."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

# Scores are ratios of counts. Without rounding, float noise would break their exact ties.
_DECIMALS = 12


def paired(a: Sequence[float], b: Sequence[float]) -> dict[str, float]:
    """Two-sided paired t and Wilcoxon tests of a against b, with their effect sizes."""
    differences = np.round(np.subtract(a, b), _DECIMALS)
    return {
        "n_subjects": len(differences),
        "mean_a": float(np.mean(a)),
        "mean_b": float(np.mean(b)),
        "difference": float(differences.mean()),
        **_t_test(differences),
        **_signed_rank_test(differences),
    }


def half_interval(values: np.ndarray) -> float:
    """Half the width of the 95% t interval of the values' mean."""
    if len(values) < 2:
        return math.nan
    return float(scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values))


def holm(p_values: Sequence[float]) -> list[float]:
    """The p values after Holm's step-down correction. A NaN stays, and does not count as a test."""
    from statsmodels.stats.multitest import multipletests  # late, as only comparisons need it

    p = np.array(p_values, float)
    if (defined := ~np.isnan(p)).any():
        p[defined] = multipletests(p[defined], method="holm")[1]
    return p.tolist()


def _t_test(differences: np.ndarray) -> dict[str, float]:
    names = ("ci95_low", "ci95_high", "t", "p_t", "cohens_dz")
    if len(differences) > 1 and not differences.any():
        values = [0.0, 0.0, 0.0, 1.0, 0.0]
    elif np.ptp(differences) == 0:  # one subject, or equal differences: no spread to test against
        values = [math.nan] * len(names)
    else:
        test = scipy.stats.ttest_1samp(differences, 0.0)
        effect = differences.mean() / differences.std(ddof=1)
        values = [*test.confidence_interval(), test.statistic, test.pvalue, effect]
    return dict(zip(names, map(float, values), strict=True))


def _signed_rank_test(differences: np.ndarray) -> dict[str, float]:
    """Subjects without a difference drop out, as Wilcoxon had it. Equal sizes share a rank."""
    nonzero = differences[differences != 0]
    if not len(nonzero):
        return {"p_wilcoxon": 1.0, "rank_biserial": 0.0}
    ranks = scipy.stats.rankdata(np.abs(nonzero))
    p = scipy.stats.wilcoxon(nonzero).pvalue if len(nonzero) > 1 else 1.0
    return {"p_wilcoxon": float(p), "rank_biserial": float(np.sign(nonzero) @ ranks / ranks.sum())}
