"""Linear discriminant analysis on Hudgins' features: the field's usual baseline.

emgjax train --config=lda:kanoga_crossday --source=KANOGA --workdir=runs/lda
"""

from ml_collections import ConfigDict

from emgjax.configs import sections


def get_config(task: str, budget: str) -> ConfigDict:
    config = sections.base("lda", task, budget)
    config.preprocess.scaling = "none"  # an offset would move the zero crossings
    config.lda = sections.lda(config)
    return config
