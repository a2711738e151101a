"""For windows that are arrays already: scikit-learn estimators, and a task's folds."""
