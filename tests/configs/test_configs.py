import itertools

import pytest

from emgjax import InputError, load_config
from emgjax.configs import BUDGETS
from emgjax.configs.tasks import TASKS
from emgjax.methods import METHODS


def test_every_method_has_a_config_for_every_task_and_budget():
    for method, task, budget in itertools.product(METHODS, TASKS, BUDGETS):
        config = load_config(f"{method}:{task}:{budget}")
        assert (config.method, config.task.name, config.budget) == (method, task, budget)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("subjects", "(1,2)", (1, 2)),
        ("subjects", "3", (3,)),
        ("seeds", "[0, 1]", (0, 1)),
        ("protocol.tune", "true", True),
        ("task.window_ms", "250", 250.0),
        ("lda.model.features", "mav,wl", ("mav", "wl")),
        ("sweep", "{'classifier.l2': [0, 0.1]}", (("classifier.l2", (0, 0.1)),)),
    ],
)
def test_text_becomes_the_settings_type(key, text, value):
    actual = load_config("supervised:demo", {key: text})[key]
    assert actual == value and type(actual) is type(value)


def test_choosing_a_model_or_augmentations_brings_their_settings():
    overrides = {
        "classifier.model.layers": "2",
        "classifier.model": "cnn",
        "classifier.augment.rotation.electrodes": "1",
        "classifier.augment": "rotation,noise",
    }
    classifier = load_config("supervised:demo", overrides).classifier
    assert (classifier.model.name, classifier.model.layers) == ("cnn", 2)
    assert "filters" not in classifier.model
    assert list(classifier.augment) == ["noise", "rotation"]
    assert classifier.augment.rotation.electrodes == 1


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("learning_rate", "1", "Did you mean .*classifier.learning_rate"),
        ("classifier.epochs", "2.5", "whole number"),
        ("classifier.epochs", "0", "above 0"),
        ("classifier.model.dropout", "1", "below 1"),
        ("classifier.model", "resnet", "Unknown model"),
        ("classifier.patience", "3", "needs validation trials"),
        ("classifier", "3", "is a section"),
        ("task.window_ms", "-1", "0 or more"),
        ("seeds", "(1,1)", "twice"),
        ("seeds", "()", "empty"),
        ("subjects", "a,b", "whole numbers"),
        ("sweep", "{'protocol.groups': (1, 2)}", "cannot be swept"),
        ("sweep", "{'classifier.epochs': (1.5, 2)}", "cannot be swept"),
        ("sweep", "{'classifier.learning_rate': (-1, 2)}", "above 0"),
    ],
)
def test_impossible_settings_are_refused(key, text, message):
    with pytest.raises(InputError, match=message):
        load_config("supervised:demo", {key: text})


def test_a_users_own_config_file(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(
        "import emgjax\n"
        "def get_config(task, budget):\n"
        "    return emgjax.load_config(f'lda:{task}:{budget}', {'lda.shrinkage': 0.1})\n"
    )
    config = load_config(f"{path}:demo:cpu", {"seeds": "4"})
    assert (config.task.name, config.lda.shrinkage, config.seeds) == ("demo", 0.1, (4,))
    path.write_text("def get_config(:")
    with pytest.raises(InputError, match=r"mine\.py gave no config \(SyntaxError"):
        load_config(str(path))
