"""What a method declares. The commands know a method by this alone."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from ml_collections import ConfigDict

from emgjax._base.errors import InputError
from emgjax._base.keywords import first_line
from emgjax.configs import supervised
from emgjax.data.examples import Layout
from emgjax.engine.cohort import Cohort, Fitted, Given, Parts
from emgjax.methods import finetuning
from emgjax.methods.arm import Arm
from emgjax.methods.trained import Entry, Trained

Row = dict[str, Any]
Calibrate = Callable[[str, Cohort, ConfigDict, Any, Given, Parts], Fitted]
Starts = Callable[[Array, np.ndarray, np.ndarray], np.ndarray]
Signals = Callable[[np.ndarray], dict[str, np.ndarray]]


class Findings(NamedTuple):
    """The table and the section of the report that a `Measure` returns.

    Attributes:
        rows: Dictionaries with the same keys, which become its CSV file. One key is `variant`.
        html: Its section of the report. By default, a table of the rows' means for each variant.

    Example:
        >>> plugins.Findings([{"variant": "mine", "subject": 1, "margin": 0.4}]).html
        ''
    """

    rows: list[Row]
    html: str = ""


@dataclasses.dataclass(frozen=True)
class Measure:
    """Something that a method measures besides accuracy, whenever it is tested.

    Attributes:
        name: Its rows go to `NAME.csv` in the workdir.
        title: The heading of its section in the report.
        compute: `(trained) -> Findings`, from a `Trained`. Without rows, nothing is written.
        warnings: `(rows, layout) -> sentences`, which go above the report and below the scores.
        table: `(rows) -> text`, which the command prints after the scores.
        collective: Every process of a job calls `compute`, and the first one's result counts.
            Otherwise only the first calls it.

    Example:
        >>> def count(trained):
        ...     return plugins.Findings([{"variant": m["variant"], "n": 1} for m in trained.models])
        >>> plugins.Measure("counts", "Models", count).file
        'counts.csv'
    """

    name: str
    title: str
    compute: Callable[[Trained], Findings]
    _: dataclasses.KW_ONLY
    warnings: Callable[[Sequence[Row], Layout], Sequence[str]] | None = None
    table: Callable[[Sequence[Row]], str] | None = None
    collective: bool = False

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name.lower() in ("results", "sweep"):
            raise InputError(f"{self.name!r} cannot name a measure's file. Choose another word.")

    @property
    def file(self) -> str:
        return f"{self.name}.csv"


@dataclasses.dataclass(frozen=True)
class Sampler:
    """How `emgjax sample` draws windows from the stages that a `Synthesis` names.

    Attributes:
        windows: `(parts, key, labels, numbers, starts) -> [batch, time, channel]`, scaled as in
            training. It is compiled. Row i is window `numbers[i]` of the class `labels[i]`, and
            must depend on no other row, or the batch size would change it.
        starts: `(trained, entry) -> function`, where `function(key, labels, numbers)` runs on the
            host and gives an array with a row for each window. Without it, `starts` is None above.
        counts: `(trained, entry) -> [classes]`, in whose proportions windows are drawn. By default
            those of the training windows, which takes the prepared data set.

    Example:
        >>> def windows(parts, key, labels, numbers, starts):
        ...     return parts["means"]["x"][labels]
        >>> sampler, parts = plugins.Sampler(windows), {"means": {"x": jnp.ones((3, 40, 8))}}
        >>> sampler.windows(parts, key, jnp.array([2]), jnp.array([0]), None).shape
        (1, 40, 8)
    """

    windows: Callable[[dict[str, Any], Array, Array, Array, Any], Array]
    _: dataclasses.KW_ONLY
    starts: Callable[[Trained, Entry], Starts] | None = None
    counts: Callable[[Trained, Entry], np.ndarray] | None = None


@dataclasses.dataclass(frozen=True, eq=False)
class Method:
    """All that the commands know of a method.

    Attributes:
        train: `(cohort, config) -> arms`: a few calls of `Cohort.fit`, and a list of `Arm`. The
            main arm comes first, with `config.method` as its variant.
        summary: One line, for `emgjax list`.
        config: `(task, budget) -> settings`, made from `supervised_config`, which is the default.
        calibrate: `(variant, cohort, config, model, start, parts) -> result of Cohort.fit`, for new
            labelled trials. `start` and `parts` are the arm's. By default it fine-tunes by
            cross-entropy, under `config.calibration`.
        sampler: `(config, layout, recipe) -> Sampler`, if an arm has a `Synthesis`.
        signals: `(trained, entry) -> function`, for `emgjax sample --input`. `function` takes
            scaled windows of `[batch, time, channel]`, and gives columns of `[batch]` by name.
        measures: Each `Measure` that it takes besides the scores.
        published: A paper's accuracy and a sentence on its source, by task, for the report.
        padded: Whole-number settings that its stages take as traced values. A sweep over those
            stays in one cohort.
        in_turn: Real-valued settings that decide a shape. A sweep takes their values one by one.
        regresses: Whether it also takes a task with numbers as targets, as `classification` does.

    Example:
        >>> def train(cohort, config):
        ...     weights = cohort.fit("classifier", plugins.classification, config.classifier)
        ...     return [plugins.Arm(config.method, config.classifier.model, weights)]
        >>> plugins.Method(train, summary="Cross-entropy").config("demo", "cpu").classifier.epochs
        20
    """

    train: Callable[[Cohort, ConfigDict], list[Arm]]
    _: dataclasses.KW_ONLY
    summary: str = ""
    config: Callable[[str, str], ConfigDict] = supervised.without_options
    calibrate: Calibrate = finetuning.calibrated
    sampler: Callable[[ConfigDict, Layout, str], Sampler] | None = None
    signals: Callable[[Trained, Entry], Signals] | None = None
    measures: Sequence[Measure] = ()
    published: Mapping[str, tuple[float, str]] = dataclasses.field(default_factory=dict)
    padded: Sequence[str] = ()
    in_turn: Sequence[str] = ()
    regresses: bool = False


def built_in(train: Callable[..., list[Arm]], defaults: ModuleType, **declared: Any) -> Method:
    """Returns the `Method` whose summary, settings and published scores are in a config file."""
    declared |= {"summary": first_line(defaults), "published": getattr(defaults, "PUBLISHED", {})}
    return Method(train, config=defaults.get_config, **declared)


def require_network(method: str, model: ConfigDict, *names: str) -> None:
    """Refuses any backbone but the method's own."""
    if model.name not in names:
        raise InputError(f"{method} has its own network. Train {model.name!r} with `supervised`.")
