"""The reference lists what is promised, and public_api.txt pins its signatures.

A line there may be added, or gain a keyword with a default at its end. No other change keeps the
promise. `python tests/test_public_api.py` prints today's lines.
"""

import ast
import doctest
import inspect
import pkgutil
import re
from pathlib import Path

import jax
import numpy as np
import optax
import pytest
from flax import nnx

import emgjax
from emgjax.methods import METHODS

ROOT = Path(__file__).parent.parent
DIRECTIVE = r"^\.\. auto[fce]\w+:: ([\w.]+)(\(.*\))?\n(?:.*inherited.*\n)?(?: +:members: (.*))?"
LISTED = [
    found
    for page in sorted(ROOT.glob("docs/reference/*.rst"))
    for found in re.findall(DIRECTIVE, page.read_text(), re.M)
]
PARTS = [
    f"emgjax.{part}.{name}" for part in emgjax._PARTS for name in getattr(emgjax, part).__all__
]
WITH_EXAMPLES = [
    *PARTS,
    *(
        f"emgjax.{name}"
        for name in ("Classifier", "Regressor", "Features", "load_config", "load_folds")
    ),
]


def resolved(name):
    module, _, attribute = name.rpartition(".")
    return getattr(pkgutil.resolve_name(module), attribute)


def signature(function):
    def plain(one):
        default = ... if inspect.isfunction(one.default) else one.default
        return one.replace(annotation=one.empty, default=default)

    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(one) for one in parameters if one.name != "self"]))


def lines():
    """A class that only emgjax makes has its documented attributes in place of a signature."""
    for name, shown, members in LISTED:
        one = resolved(name)
        if shown == "()":
            described = inspect.getdoc(one).partition("Attributes:\n")[2]
            for attribute in re.findall(r"^    (\w+):", described, re.M):
                fields = getattr(one, "__annotations__", {})
                assert attribute in fields or f"self.{attribute} =" in inspect.getsource(one)
                yield f"{one.__name__}.{attribute}"
        elif one is emgjax.InputError:
            yield name
        else:
            yield name + signature(
                one.__init__ if inspect.isclass(one) and issubclass(one, nnx.Module) else one
            )
        for member in filter(None, members.split(", ")):
            own = getattr(one, member)
            yield f"{one.__name__}.{member}{signature(own) if callable(own) else ''}"


def test_the_reference_has_every_public_name():
    public = {*PARTS, *(f"emgjax.{name}" for name in emgjax.__all__)}
    assert {name for name, shown, _ in LISTED if shown != "()"} | {"emgjax.Model"} == public


def test_no_public_signature_has_changed():
    assert sorted(lines()) == Path(__file__).with_name("public_api.txt").read_text().splitlines()


@pytest.mark.parametrize("name", WITH_EXAMPLES)
@pytest.mark.exhaustive
def test_the_example_in_a_docstring_runs(name):
    names = {"emgjax": emgjax, "jax": jax, "jnp": jax.numpy, "np": np, "nnx": nnx, "optax": optax}
    names |= {part: getattr(emgjax, part) for part in emgjax._PARTS} | {"key": jax.random.key(0)}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(resolved(name)), names, name, None, 0
    )
    said = []
    failed, attempted = doctest.DocTestRunner().run(example, out=said.append)
    assert attempted and not failed, "".join(said)


@pytest.mark.parametrize("package", ["cli", "experiment", "model", "online"])
def test_the_commands_name_no_method(package):
    """Help and docstrings may."""
    names = re.compile(rf"(?<![a-z])({'|'.join(METHODS.built_in)})(?![a-z])", re.I)
    for path in (Path(emgjax.__file__).parent / package).glob("*.py"):
        if path.name == "migrate.py":  # which lists each method's earlier defaults
            continue
        tree = ast.parse(path.read_text())
        for node in ast.walk(tree):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                node.value.value = ""
        assert not names.findall(ast.unparse(tree)), path.name


if __name__ == "__main__":
    print(*sorted(lines()), sep="\n")
