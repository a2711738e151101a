"""What a plug-in needs, to add a method, a backbone, an augmentation or a data set.

A name is a small letter, followed by small letters, digits and underscores. It cannot be a built-in
one, and no built-in name will ever start with `my_`.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from flax import nnx
from ml_collections import ConfigDict

from emgjax._base.discovery import Origin, load
from emgjax._base.errors import InputError, look_up
from emgjax._base.keywords import first_line
from emgjax._base.limits import NO_UNIT
from emgjax.configs import supervised
from emgjax.configs.tasks import OPEN_FILTERS, TASKS, Task
from emgjax.data.examples import Layout
from emgjax.data.protocols import Protocol
from emgjax.data.records.trial import Setup, Trial
from emgjax.engine.stage import Schedule, Stage
from emgjax.methods import METHODS
from emgjax.methods import classification as by_gradient
from emgjax.methods.arm import Arm, Synthesis
from emgjax.methods.method import Findings, Measure, Method, Sampler
from emgjax.methods.supervised import method_with_loss
from emgjax.nn import backbones
from emgjax.nn.augment.augmentations import AUGMENTATIONS, GIVEN
from emgjax.nn.network import ClassifierNetwork
from emgjax.signal.preprocessing import Preprocessing
from emgjax.tfds_builders import BUILDERS
from emgjax.tfds_builders.plugin import builder_of

__all__ = [
    "Arm",
    "Findings",
    "Measure",
    "Method",
    "Sampler",
    "Schedule",
    "Stage",
    "Synthesis",
    "Trial",
    "add_augmentation",
    "add_backbone",
    "add_dataset",
    "add_method",
    "classification",
    "load",
    "method_with_loss",
    "network",
    "supervised_config",
]


def add_method(name: str, method: Method) -> None:
    """Makes `--config=NAME:TASK` and `emgjax.Classifier(NAME)` run this `Method`.

    Example:
        >>> plugins.add_method("my_copy", plugins.method_with_loss(optax.softmax_cross_entropy))
        >>> emgjax.load_config("my_copy:demo:cpu").method
        'my_copy'
    """
    if not isinstance(method, Method):
        raise InputError(f"The method {name} must be a Method, or come from method_with_loss.")
    METHODS.add(name, method, _caller())


def add_backbone(name: str, module: type[nnx.Module]) -> None:
    """Makes a network a choice of `classifier.model`.

    Args:
        name: For the settings.
        module: An NNX module that is built as `module(layout, **sizes, rngs=rngs)` from a `Layout`.
            The defaults of its keywords become settings. It has `embed(x, mask, mode)`, from
            `[batch, time, channel]`, `[batch, time]` and a `Mode` to `[batch, features]`, and an
            `nnx.Linear` named `head`. Its state is `nnx.Param` and `nnx.BatchStat` alone. A class
            attribute `DROPOUT` is the default rate of `mode.drop`.

    Example:
        >>> class Power(nnx.Module):
        ...     def __init__(self, layout, *, width=32, rngs):
        ...         self.filters = nnx.Linear(layout.channels, width, rngs=rngs)
        ...         self.head = nnx.Linear(width, layout.classes, rngs=rngs)
        ...     def embed(self, x, mask, mode):
        ...         return jnp.log1p(jnp.mean(self.filters(x) ** 2, 1, where=mask[..., None]))
        >>> plugins.add_backbone("my_power", Power)
        >>> config = emgjax.load_config("supervised:demo", {"classifier.model": "my_power"})
        >>> config.classifier.model.width
        32
    """
    if not (
        inspect.isclass(module) and issubclass(module, nnx.Module) and hasattr(module, "embed")
    ):
        raise InputError(f"The backbone {name} must be a subclass of nnx.Module with `embed`.")
    usage = "__init__(self, layout, *, rngs)"
    _require_callable(f"The backbone {name}", module.__init__, usage, 2, ["rngs"])
    if taken := {"name", "dropout"} & set(inspect.signature(module.__init__).parameters):
        raise InputError(
            f"The backbone {name} cannot have the keyword `{min(taken)}`, which emgjax sets. "
            "Rename it. For dropout, set the class's DROPOUT and call `mode.drop(x)`."
        )
    backbones.BACKBONES.add(name, module, _caller())


def add_augmentation(name: str, function: Callable[..., Any]) -> None:
    """Makes a function a choice of `classifier.augment`. Plug-ins apply last, ordered by name.

    Args:
        name: For the settings.
        function: `(key, x, **settings) -> x` or `(x, target)`, like those of `emgjax.augment`. It
            is also given whichever of `target`, `mask`, `rings`, `views` and `rate_hz` it names.
            The defaults of its other keywords become settings.

    Example:
        >>> def dead_channels(key, x, *, share=0.1):
        ...     return x * jax.random.bernoulli(key, 1 - share, (len(x), 1, x.shape[2]))
        >>> plugins.add_augmentation("my_dead", dead_channels)
        >>> config = emgjax.load_config("supervised:demo", {"classifier.augment": "my_dead"})
        >>> config.classifier.augment.my_dead.share
        0.1
    """
    _require_callable(f"The augmentation {name}", function, "function(key, x)", 2, (), GIVEN)
    AUGMENTATIONS.add(name, function, _caller())


def add_dataset(
    name: str,
    read: Callable[..., Iterable[Trial]],
    *,
    pattern: str,
    rate_hz: float,
    channels: int,
    gestures: Mapping[int, str],
    unit: str = NO_UNIT,
    rings: Sequence[Sequence[int]] = (),
    imu_channels: int = 0,
    protocol: Mapping[str, Any] | None = None,
    preprocess: Mapping[str, Any] | None = None,
) -> None:
    """Adds a data set that is read from `--source`, and a task of the same name.

    Args:
        name: Of both.
        read: `(file, **groups) -> trials`, where `file` is open for reading bytes. It gives each
            `Trial` in the file. If its text changes, the files are prepared anew.
        pattern: A regular expression for the end of each file's path, in any letter case. Its named
            groups must tell the files apart, and reach `read` as numbers or in small letters.
        rate_hz: The sampling rate.
        channels: Of the EMG.
        gestures: Their names, by number.
        unit: Of the EMG.
        rings: The channels of each ring of electrodes, counted from 0.
        imu_channels: Of the trials' `imu`.
        protocol: The task's settings under `protocol`. Without them the split, the high-pass and
            the notch are chosen as for your own recordings.
        preprocess: The task's settings under `preprocess`.

    Example:
        >>> def read(file, subject, gesture, repetition):
        ...     yield plugins.Trial(subject, 1, gesture, repetition, np.load(file))
        >>> plugins.add_dataset(
        ...     "my_band", read, rate_hz=1000, channels=4, gestures={1: "fist", 2: "open"},
        ...     pattern=r"s(?P<subject>\\d+)_g(?P<gesture>\\d+)_r(?P<repetition>\\d+)\\.npy",
        ...     protocol={"across": "trials", "test_repetitions": (2, 5)},
        ... )
        >>> emgjax.load_config("lda:my_band").protocol.test_repetitions
        (2, 5)
    """
    origin = _caller()
    for table in (BUILDERS, TASKS):
        table.require_free(name, origin)
    try:
        re.compile(pattern)
        split = _filled(Protocol, protocol) if protocol else Protocol("auto")
        chain = _filled(Preprocessing, {**({} if protocol else OPEN_FILTERS), **(preprocess or {})})
        task = Task(first_line(read), name, split, preprocess=chain)
        names = {int(number): str(text) for number, text in gestures.items()}
        if not (rate_hz > 0 and channels > 0):
            raise ValueError("rate_hz and channels must be above 0")
    except (re.error, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The data set {name} is declared wrongly ({error}). Mend that."
        ) from error
    geometry = tuple(tuple(map(int, ring)) for ring in rings)
    setup = Setup(float(rate_hz), channels, unit, names, geometry, imu_channels)
    BUILDERS.add(name, builder_of(name, read, pattern, setup), origin)
    TASKS.add(name, task, origin)


def supervised_config(task: str, budget: str) -> ConfigDict:
    """Returns the settings of `supervised`, for a plug-in's `Method` to change and to add to.

    Beside those of the task, they are `classifier` and `calibration`.

    Example:
        >>> def get_config(task, budget):
        ...     config = plugins.supervised_config(task, budget)
        ...     config.classifier.margin = 0.5
        ...     return config
        >>> get_config("demo", "cpu").classifier.margin
        0.5
    """
    return supervised.without_options(task, budget)


def classification(settings: ConfigDict, layout: Layout) -> Stage:
    """Returns the stage for `Cohort.fit` that minimises `-mean(sum(target log softmax(logits)))`.

    `settings` are a config's `classifier`. If it is given a `start`, it goes on from those weights.

    Example:
        >>> def train(cohort, config):
        ...     shared = cohort.widest().fit("shared", plugins.classification, config.classifier)
        ...     own = cohort.fit("own", plugins.classification, config.classifier, start=shared)
        ...     return [plugins.Arm(config.method, config.classifier.model, own)]
        >>> plugins.add_method("my_pretrained", plugins.Method(train))
        >>> model = emgjax.Classifier("my_pretrained", rate_hz=200, budget="smoke")
        >>> model.fit(np.ones((4, 2, 8)), [0, 1, 0, 1]).predict_proba(np.ones((3, 2, 8))).shape
        (3, 2)
    """
    return by_gradient.classification(settings, layout)


def network(model: ConfigDict, layout: Layout) -> ClassifierNetwork:
    """Returns the `ClassifierNetwork` that a `model` section describes, for a stage of your own.

    Example:
        >>> def untrained(settings, layout):
        ...     net = plugins.network(settings.model, layout)
        ...     return plugins.Stage(init=lambda inputs, key: net.init(key))
        >>> def train(cohort, config):
        ...     weights = cohort.fit("untrained", untrained, config.classifier)
        ...     return [plugins.Arm(config.method, config.classifier.model, weights)]
        >>> plugins.add_method("my_chance", plugins.Method(train))
        >>> model = emgjax.Classifier("my_chance", rate_hz=200, budget="smoke")
        >>> model.fit(np.ones((4, 2, 8)), [0, 1, 0, 1]).predict_proba(np.ones((3, 2, 8))).shape
        (3, 2)
    """
    return backbones.classifier(model, layout)


def _caller() -> Origin:
    """Returns the origin of the module that called `add_method` or one of its like."""
    frame: Any = inspect.currentframe()
    return Origin.of(frame.f_back.f_back.f_globals)


def _require_callable(
    what: str,
    function: Any,
    usage: str,
    positional: int,
    keywords: Sequence[str],
    optional: Sequence[str] = (),
) -> None:
    try:
        signature = inspect.signature(function)
        named = [*keywords, *(name for name in optional if name in signature.parameters)]
        signature.bind(*[None] * positional, **dict.fromkeys(named))
    except TypeError as error:
        raise InputError(
            f"{what} does not fit ({error}). Write it as `{usage}`, with defaults for its settings."
        ) from error


def _filled(kind: Any, values: Mapping[str, Any]) -> Any:
    """Builds a dataclass, with each value cast to its default's type, which overrides must fit."""
    defaults = vars(kind())
    return kind(
        **{key: type(look_up("setting", key, defaults))(value) for key, value in values.items()}
    )
