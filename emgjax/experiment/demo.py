"""A first experiment that needs no files."""

from emgjax._base import console
from emgjax._base.files import PathLike
from emgjax.configs import DEFAULT_METHOD, DEMO_SETTINGS
from emgjax.evaluation.results import Row
from emgjax.experiment.config import load_config
from emgjax.experiment.train import train
from emgjax.tfds_builders import BUILDERS


def demo(workdir: PathLike, *, data_dir: PathLike | None = None) -> list[Row]:
    """Trains `recommended` and LDA on one session, and tests on another with 0, 1 and 2 trials.

    The recordings come with the extra `demo`. Without it, simulated data stands in.

    Returns:
        The rows of `results.csv`, as dictionaries.
    """
    task = "demo"
    if BUILDERS["demo"].default_source() is None:
        console.say(
            "The demo recordings are not installed, so this runs on simulated data. "
            "For real ones, install emgjax with its extra `demo`."
        )
        task = "simulated"
    config = load_config(f"{DEFAULT_METHOD}:{task}:cpu", DEMO_SETTINGS)
    return train(config, workdir, data_dir=data_dir)
