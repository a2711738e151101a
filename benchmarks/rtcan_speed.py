"""Training speed of RTCAN on NinaPro DB1, beside its PyTorch twin.

    EMGJAX_TEST_DATA=FOLDER python -m benchmarks.rtcan_speed

Both sides draw batches of 32, apply dropout of 0.4 and take Adam steps, on all cores.
"""

import dataclasses

import jax
import numpy as np
import torch

import emgjax
from benchmarks import rtcan_twin, timing
from benchmarks.weights import as_torch
from emgjax import models
from emgjax.data.dataset import Dataset
from emgjax.data.examples import Examples
from emgjax.experiment.plan import make_plan
from emgjax.methods.classification import classification
from emgjax.training import runtime

_BATCH = 32
_STEPS = 10


def twin_steps(examples: Examples, params: dict[str, jax.Array], crop: bool = False) -> timing.Work:
    """With `crop`, a batch is padded only to its own longest trial."""
    batch = jax.device_put(examples).take(np.arange(examples.count))
    x = torch.tensor(np.array(batch.x)).transpose(1, 2).contiguous()
    mask, labels = torch.tensor(np.array(batch.mask)), torch.tensor(examples.label).long()
    twin = rtcan_twin.Rtcan(x.shape[1], examples.classes, dropout=0.4)
    twin.load_state_dict(as_torch(params, twin))
    optimizer = torch.optim.AdamW(twin.parameters(), 1e-3, weight_decay=1e-4)

    def work() -> int:
        for _ in range(_STEPS):
            rows = torch.randperm(len(x))[:_BATCH]
            end = int(mask[rows].sum(1).max()) if crop else examples.width
            logits = twin(x[rows, :, :end], mask[rows, :end])
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(logits, labels[rows]).backward()
            optimizer.step()
        return _STEPS

    return work


def main() -> None:
    runtime.configure()
    augmented = emgjax.load_config("rtcan:db1_trials").classifier
    config = emgjax.load_config("rtcan:db1_trials", {"classifier.augment": "none"})
    dataset = Dataset(emgjax.prepare("ninapro_db1", source=timing.recordings("ninapro_db1")))
    plan = make_plan(config, dataset)
    loader, layout = plan.loader, plan.loader.layout
    # All subjects' trials make one pool, so that no subject's short or long trials tip the result.
    trials = [(trial, loader.scaler(fold)) for fold in plan.folds for trial in fold.train]
    real = loader.load(trials, 1.0, loader.size([[trial for trial, _ in trials]], 1.0))
    median = int(np.median(real.length))
    even = dataclasses.replace(real, length=np.full_like(real.length, median), width=median)
    params = models.classifier(config.classifier.model, layout).init(jax.random.key(0))["params"]
    stage, augmented_stage = (classification(s, layout) for s in (config.classifier, augmented))

    tables = {
        f"Real trials (median {median} samples, longest {real.width})": {
            "PyTorch, padded to the longest trial": twin_steps(real, params),
            "PyTorch, padded to the batch's longest": twin_steps(real, params, crop=True),
            "emgjax, one run": timing.engine_steps(stage, [real], _STEPS),
            "emgjax, a cohort": timing.engine_steps(stage, [real] * timing.CORES, _STEPS),
            "emgjax, a cohort, with augmentation": timing.engine_steps(
                augmented_stage, [real] * timing.CORES, _STEPS
            ),
        },
        f"Identical batches ({_BATCH} x {median} samples, no padding)": {
            "PyTorch": twin_steps(even, params),
            "emgjax, one run": timing.engine_steps(stage, [even], _STEPS),
            "emgjax, a cohort": timing.engine_steps(stage, [even] * timing.CORES, _STEPS),
        },
    }
    print(f"{timing.CORES} cores, JAX {jax.__version__}, PyTorch {torch.__version__}")
    for title, cases in tables.items():
        timing.compare(title, cases, "trials", per_step=_BATCH)


if __name__ == "__main__":
    main()
