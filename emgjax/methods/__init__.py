"""The methods by name. Each declares itself as a `Method`."""

from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax._base.registry import Registry
from emgjax.methods import diffhgr, emg_adapt, lda, recommended, sasg_da, supervised, virtual_imu

METHODS = Registry(
    "method",
    {
        "diffhgr": diffhgr.METHOD,
        "emg_adapt": emg_adapt.METHOD,
        "lda": lda.METHOD,
        "recommended": recommended.METHOD,
        "ridge": lda.RIDGE,
        "rtcan": supervised.RTCAN,
        "sasg_da": sasg_da.METHOD,
        "supervised": supervised.METHOD,
        "virtual_imu": virtual_imu.METHOD,
    },
)


def require_able(config: ConfigDict) -> None:
    """Refuses a method that is unknown, or that cannot learn the task's kind of target."""
    method, task = METHODS.find(config.method), config.task.name
    if "regression" in config and not method.regresses:
        able = ", ".join(name for name, one in METHODS.items() if one.regresses)
        raise InputError(
            f"{config.method} needs classes, but {task} has numbers as its targets. Choose among "
            f"the methods {able}."
        )
    if "regression" not in config and method is lda.RIDGE:
        raise InputError(f"ridge needs numbers as targets, but {task} has classes. Choose lda.")
