"""Wei and Ren, "From unimodal to multimodal"."""

from emgjax.configs.virtual_imu import PUBLISHED
from emgjax.experiment.papers.tables import Job, Table, percent

# The paper's gain over one stream, in its Experiments 1 and 2.
_GAINS = {
    "femg_vpf": (6.74, 7.90),
    "db2": (10.58, 10.37),
    "db3": (11.43, 13.10),
    "db5": (2.15, 2.37),
    "db7": (5.25, 3.41),
    "siem": (3.27, 4.19),
}
_OURS = {
    "Two streams of EMG (our control)": "two_stream_emg",
    "Paired generator (ours)": "virtual_imu_paired",
    "Real IMU (ours)": "real_imu",
}
_QUOTED = (
    *("Random Forest", "ZhaiNet", "HuNet", "MV-CNN", "TC-HGR", "SVM", "ShenNet", "Alexnet"),
    *("LiNet", "LDA", "DNN", "MMDF"),
)


def tables(budget: str) -> list[Table]:
    rows, second = {}, {}
    for number in (1, 2):
        for name, gains in _GAINS.items():
            task, title = f"{name}_virtual_imu{number}", name.upper().replace("_", "-")
            job = Job(task, task, compared=True, own_data="" if name.startswith("db") else name)
            accuracy = round(100 * PUBLISHED[task][0], 2)
            main = percent(accuracy, job, "virtual_imu")
            rows[f"{title}, Experiment {number}"] = [
                main,
                percent(round(accuracy - gains[number - 1], 2), job, "emg_only"),
                *(percent(None, job, variant) for variant in _OURS.values()),
            ]
            if number == 2 and not job.own_data:
                second[title] = [main]
    return [
        Table(
            "figure7",
            "accuracy with and without the virtual IMU",
            ("Virtual IMU", "EMG alone", *_OURS),
            rows,
            "Rest is a class, and most of the windows. The paper's figure for EMG alone is its "
            "accuracy less the gain that it states.",
        ),
        Table("4", "accuracy in Experiment 2", ("Virtual IMU",), second, quoted=_QUOTED),
    ]
