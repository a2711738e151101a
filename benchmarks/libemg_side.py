"""LibEMG's half of the benchmarks. It runs as a script in LibEMG's own environment."""

import sys
import time
from collections.abc import Callable

import numpy as np
from libemg.feature_extractor import FeatureExtractor
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def features(group: str) -> list[float]:
    windows = np.random.default_rng(0).standard_normal((5000, 12, 400), np.float32)
    extractor = FeatureExtractor()
    times = [timed(lambda: extractor.extract_feature_group(group, windows))]
    while sum(times) < 3:
        times.append(timed(lambda: extractor.extract_feature_group(group, windows)))
    return [float(np.median(times))]


def decision(channels: str, samples: str) -> list[float]:
    """The median and the 99th percentile of Hudgins' features and LDA on one window."""
    windows = np.random.default_rng(0).standard_normal(
        (min(2000, 10**8 // 8 // int(channels) // int(samples)), int(channels), int(samples))
    )
    extractor = FeatureExtractor()

    def of(some: np.ndarray) -> np.ndarray:
        return extractor.extract_feature_group("HTD", some, array=True)

    model = LinearDiscriminantAnalysis().fit(of(windows), np.arange(len(windows)) % 8)
    times = [timed(lambda one=one: model.predict_proba(of(one[None]))) for one in windows]  # type: ignore[misc]
    return np.percentile(times, (50, 99)).tolist()


if __name__ == "__main__":
    print(*globals()[sys.argv[1]](*sys.argv[2:]))
