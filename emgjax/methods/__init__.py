"""The methods by name. Each declares itself as a `Method`."""

from emgjax._base.registry import Registry
from emgjax.methods import diffhgr, emg_adapt, lda, recommended, sasg_da, supervised, virtual_imu

METHODS = Registry(
    "method",
    {
        "diffhgr": diffhgr.METHOD,
        "emg_adapt": emg_adapt.METHOD,
        "lda": lda.METHOD,
        "recommended": recommended.METHOD,
        "rtcan": supervised.RTCAN,
        "sasg_da": sasg_da.METHOD,
        "supervised": supervised.METHOD,
        "virtual_imu": virtual_imu.METHOD,
    },
)
