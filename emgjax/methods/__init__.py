"""The methods by name. A method is `run(cohort, config) -> arms`: a short list of stages."""

from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from emgjax.methods import diffhgr, lda, sasg_da, supervised
from emgjax.methods.arm import Arm
from emgjax.methods.diffhgr.mixing import Synthesiser
from emgjax.methods.sasg_da.sampler import standalone_sampler
from emgjax.training.cohort import Cohort

METHODS: dict[str, Callable[[Cohort, ConfigDict], list[Arm]]] = {
    "diffhgr": diffhgr.run,
    "lda": lda.run,
    "rtcan": supervised.run,  # the paper is a backbone and a recipe: see configs/rtcan.py
    "sasg_da": sasg_da.run,
    "supervised": supervised.run,
}

# For `emgjax sample`: (recipe, config, layout) -> a sampler.
SAMPLERS: dict[str, Callable[..., Any]] = {
    "diffhgr": lambda recipe, config, layout: Synthesiser(config, layout),
    "sasg_da": standalone_sampler,
}
