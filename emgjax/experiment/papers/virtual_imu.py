"""The tables of the virtual IMU (Wei and Ren, "From unimodal to multimodal")."""

from emgjax.configs.virtual_imu import PUBLISHED
from emgjax.experiment.papers.tables import Job, Table

# The paper's gain over one stream, in its Experiments 1 and 2.
_GAINS = {
    "femg_vpf": (6.74, 7.90),
    "db2": (10.58, 10.37),
    "db3": (11.43, 13.10),
    "db5": (2.15, 2.37),
    "db7": (5.25, 3.41),
    "siem": (3.27, 4.19),
}
_VARIANTS = {
    "Virtual IMU": "virtual_imu",
    "EMG alone": "emg_only",
    "Two streams of EMG (our control)": "two_stream_emg",
    "Paired generator (ours)": "virtual_imu_paired",
    "Real IMU (ours)": "real_imu",
}
_QUOTED = (
    "Random Forest, ZhaiNet, HuNet, MV-CNN, TC-HGR, SVM, ShenNet, Alexnet, LiNet, LDA, DNN, MMDF"
)


def tables(budget: str) -> list[Table]:
    rows, published, second, second_published = {}, {}, {}, {}
    for number in (1, 2):
        for name, gains in _GAINS.items():
            task, data = f"{name}_virtual_imu{number}", name.upper().replace("_", "-")
            job = Job(task, task, compared=True, own_data="" if name.startswith("db") else name)
            title, accuracy = f"{data}, Experiment {number}", round(100 * PUBLISHED[task][0], 2)
            rows[title] = [job.percent(variant) for variant in _VARIANTS.values()]
            published[title] = [accuracy, round(accuracy - gains[number - 1], 2)]
            if number == 2 and not job.own_data:
                second[data], second_published[data] = rows[title][:1], [accuracy]
    columns, title = list(_VARIANTS), "accuracy with and without the virtual IMU"
    remark = (
        "Rest is a class, and most of the windows. The paper's figure for EMG alone is its "
        "accuracy less the gain that it states."
    )
    return [
        Table("figure7", title, columns, rows, published, remark),
        Table("4", "accuracy in Experiment 2", columns[:1], second, second_published, "", _QUOTED),
    ]
