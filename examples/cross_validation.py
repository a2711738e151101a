"""The estimator in `cross_val_score`, on one subject's training trials.

python examples/cross_validation.py [TASK SOURCE]
"""

import sys

from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import StratifiedGroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline

import emgjax

task, source = sys.argv[1:] or ("simulated", None)
fold = emgjax.load_folds(task, source=source)[0]
X, y, trials = fold.train

# Neighbouring windows overlap, so a split must keep each trial on one side.
splits = {"groups": trials, "cv": StratifiedGroupKFold(3)}

model = emgjax.Classifier(rate_hz=fold.rate_hz)
print("recommended", cross_val_score(model, X, y, params={"groups": trials}, **splits).round(3))

baseline = make_pipeline(emgjax.Features("hudgins"), LinearDiscriminantAnalysis())
print("Hudgins, LDA", cross_val_score(baseline, X, y, **splits).round(3))
