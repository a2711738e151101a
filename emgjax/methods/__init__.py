"""The methods by name. A method is `run(cohort, config) -> arms`: a short list of stages."""

from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from emgjax.methods import diffhgr, emg_adapt, lda, recommended, sasg_da, supervised, virtual_imu
from emgjax.methods.arm import Arm
from emgjax.methods.diffhgr.mixing import Synthesiser
from emgjax.methods.sasg_da.sampler import standalone_sampler
from emgjax.training.cohort import Cohort, Fitted

METHODS: dict[str, Callable[[Cohort, ConfigDict], list[Arm]]] = {
    "diffhgr": diffhgr.run,
    "emg_adapt": emg_adapt.run,
    "lda": lda.run,
    "recommended": recommended.run,
    "rtcan": supervised.run,  # the paper is a backbone and a recipe: see configs/rtcan.py
    "sasg_da": sasg_da.run,
    "supervised": supervised.run,
    "virtual_imu": virtual_imu.run,
}

# For `emgjax sample`: (recipe, config, layout) -> a sampler.
SAMPLERS: dict[str, Callable[..., Any]] = {
    "diffhgr": lambda recipe, config, layout: Synthesiser(config, layout),
    "sasg_da": standalone_sampler,
}


def calibrator(method: str, model: str) -> Callable[..., Fitted]:
    """For `emgjax calibrate`: (variant, cohort, config, model, start, parts) -> its result."""
    own = {
        "diffhgr": diffhgr.calibrated,
        "emg_adapt": emg_adapt.calibrated,
        "recommended": recommended.calibrated,
    }
    return lda.calibrated if model == "linear" else own.get(method, supervised.calibrated)
