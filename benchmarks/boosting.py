"""XGBoost as its users set it up."""

from typing import Any

import numpy as np
from sklearn.model_selection import train_test_split
from xgboost import XGBClassifier

_SETTINGS = {"learning_rate": 0.05, "subsample": 0.8, "colsample_bytree": 0.8, "n_jobs": 1}
_LARGE = 100_000  # from here on, depth 5 and no refit


def balanced(y: Any, weights: Any) -> Any:
    """|w|, with a mean of 1 in each class."""
    sizes = np.abs(weights)
    return sizes / np.where(y, sizes[y == 1].mean(), sizes[y == 0].mean())


def tuned_xgboost(X: Any, y: Any, weights: Any) -> XGBClassifier:
    """The best of depths 3, 5 and 7, each stopped early on a fifth of the events, and then fitted on them all."""
    sizes = balanced(y, weights)
    taught, aside = train_test_split(np.arange(len(y)), test_size=0.2, stratify=y, random_state=0)
    stopping = {"n_estimators": 3000, "early_stopping_rounds": 50, "eval_metric": "logloss"}
    checks = {"eval_set": [(X[aside], y[aside])], "sample_weight_eval_set": [sizes[aside]], "verbose": False}
    trials = [
        XGBClassifier(max_depth=depth, **_SETTINGS, **stopping).fit(
            X[taught], y[taught], sample_weight=sizes[taught], **checks
        )
        for depth in ((5,) if len(y) >= _LARGE else (3, 5, 7))
    ]
    best = min(trials, key=lambda trial: trial.best_score)
    if len(y) >= _LARGE:
        return best
    refit = XGBClassifier(n_estimators=best.best_iteration + 1, max_depth=best.max_depth, **_SETTINGS)
    return refit.fit(X, y, sample_weight=sizes)
