"""The methods by name. A method is `run(cohort, config) -> arms`: a short list of stages."""

from collections.abc import Callable

from ml_collections import ConfigDict

from emgjax.methods import lda, supervised
from emgjax.methods.arm import Arm
from emgjax.training.cohort import Cohort

METHODS: dict[str, Callable[[Cohort, ConfigDict], list[Arm]]] = {
    "lda": lda.run,
    "rtcan": supervised.run,  # the paper is a backbone and a recipe: see configs/rtcan.py
    "supervised": supervised.run,
}
