"""The table of RTCAN (Namane et al., 2025)."""

from emgjax.experiment.papers.outcome import Outcome
from emgjax.experiment.papers.tables import Cell, Job, Table

# Of subjects 1 to 10, and their average.
_ACCURACIES = (92.19, 93.75, 98.44, 89.06, 100.0, 92.19, 96.88, 96.88, 95.31, 98.44, 95.31)
_SECONDS = (543.57, 560.14, 822.87, 837.55, 1087.82, 927.05, 730.95, 645.26, 1515.46, 676.32, 834.7)


def tables(budget: str) -> list[Table]:
    simulation = {"subjects": 10, "gestures": 22}
    job = Job("rtcan", "db1_rtcan", {"with_lda": True}, simulation, compared=True)

    def row(**who: int) -> list[Cell]:
        seconds = job.cell(Outcome.model_seconds, "rtcan", **who)
        return [job.percent("rtcan", **who), seconds, job.percent("lda", **who)]

    rows = {f"Subject {n}": row(subject=n) for n in range(1, 11)} | {"Average": row()}
    return [
        Table(
            "3",
            "each subject of DB1",
            ("Test accuracy", "Seconds to train", "LDA's accuracy"),
            rows,
            dict(zip(rows, zip(_ACCURACIES, _SECONDS, strict=True), strict=True)),
            "The paper scores 64 of a subject's 66 test trials, and we score all. Its seconds are "
            "from its own machine. The accuracy in training is among each run's curves. LDA is "
            "our addition. It gets RTCAN's smoothed signal, which suits its features badly, so "
            "the baseline to beat is that of --config=lda:db1_rtcan.",
        )
    ]
