"""The estimator as the model of LibEMG's own pipeline. The last repetition is tested.

pip install libemg && pip install . numba
python examples/libemg_pipeline.py FOLDER RATE_HZ

FOLDER holds files as LibEMG records them, such as C_0_R_0_emg.csv for class 0 and repetition 0.
"""

import sys

import numpy as np

import emgjax

# JAX needs NumPy 2, which LibEMG 2.0.3 excludes: its annotations use this name from NumPy 1.
vars(np).setdefault("float_", np.float64)

from libemg.data_handler import OfflineDataHandler, RegexFilter  # noqa: E402
from libemg.emg_predictor import EMGClassifier  # noqa: E402
from libemg.offline_metrics import OfflineMetrics  # noqa: E402

folder, rate_hz = sys.argv[1], float(sys.argv[2])
numbers = [str(number) for number in range(100)]
handler = OfflineDataHandler()
handler.get_data(
    folder,
    [RegexFilter("C_", "_R", numbers, "classes"), RegexFilter("_R_", "_emg.csv", numbers, "reps")],
)
windows, labels = handler.parse_windows(round(0.2 * rate_hz), round(0.04 * rate_hz))
tested = labels["reps"] == labels["reps"].max()

# The windows themselves take the place of features. LibEMG reports a class by its place, from 0.
classifier = EMGClassifier(emgjax.Classifier(rate_hz=rate_hz))
classifier.fit(
    {"training_features": windows[~tested], "training_labels": labels["classes"][~tested]}
)
classifier.add_majority_vote(5)
predicted, _ = classifier.run(windows[tested])

scores = OfflineMetrics().extract_offline_metrics(["CA"], labels["classes"][tested], predicted)
print(f"accuracy {scores['CA']:.3f}")
