import gc
import os
import socket
from pathlib import Path

import jax
import jaxtyping
import pytest
from hypothesis import settings

# Shape annotations are enforced here alone. An int may stand for a float, as in mypy.
jaxtyping.install_import_hook(
    ["emgjax.signal", "emgjax.nn", "emgjax.models"],
    "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))",
)
# The tests' programs are small, so compiling them takes far longer than running them.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
jax.config.update("jax_disable_most_optimizations", True)
if jax.__version__.startswith("0.10."):  # a third faster again. Later versions lack the first flag.
    os.environ["XLA_FLAGS"] = (
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
        + os.environ.get("XLA_FLAGS", "")
    )
gc.set_threshold(20_000)  # tracing makes many small objects
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all that the tests have imported


def pytest_runtest_setup(item):
    if item.get_closest_marker("exhaustive") and not os.environ.get("EMGJAX_TEST_EVERYTHING"):
        pytest.skip("runs with EMGJAX_TEST_EVERYTHING=1")


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keeps prepared data and compiled programs out of the home folder, in subprocesses too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EMGJAX_DATA_DIR", str(tmp_path_factory.mktemp("prepared")))
        cache = tmp_path_factory.mktemp("cache")
        patch.setenv("XDG_CACHE_HOME", str(cache))
        # A download that a test starts by mistake goes to this machine, and through no proxy.
        patch.setenv("EMGJAX_MIRROR", "http://127.0.0.1:1/")
        patch.setenv("no_proxy", "127.0.0.1")
        from emgjax.engine import runtime

        runtime.configure()
        yield


@pytest.fixture(scope="session")
def rendered_kinds():
    return set()


@pytest.fixture(scope="module", autouse=True)
def unrendered_plots(request, rendered_kinds):
    """Every training writes a report, and rendering its figures would take a third of the time.

    So they are rendered in the tests of pages. With EMGJAX_TEST_EVERYTHING, so is the first figure
    elsewhere with each set of axis labels.
    """
    from emgjax.evaluation import plots

    tests_pages = request.path.parent.name == "evaluation" or request.path.stem == "test_train"
    render = plots.data_url

    def once(canvas):
        kind = tuple((axes.get_xlabel(), axes.get_ylabel()) for axes in canvas.axes)
        is_due = os.environ.get("EMGJAX_TEST_EVERYTHING") and kind not in rendered_kinds
        rendered_kinds.add(kind)
        return render(canvas) if is_due else "data:,"

    with pytest.MonkeyPatch.context() as patch:
        if not tests_pages:
            patch.setattr(plots, "data_url", once)
        yield


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    attempts, resolve = [], socket.getaddrinfo

    def refuse(host, *address, **options):
        if host == "127.0.0.1":
            return resolve(host, *address, **options)
        attempts.append(host)
        raise OSError("tests stay offline")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    yield
    assert not attempts


@pytest.fixture(autouse=True)
def no_plugins_stay():
    yield
    from emgjax._base import discovery, registry

    registry.added.clear()
    discovery.requested.clear()


@pytest.fixture
def optimised():
    """Turns the compiler's optimisations on, for a test that trains longer than it compiles."""
    jax.config.update("jax_disable_most_optimizations", False)
    jax.clear_caches()
    yield
    jax.config.update("jax_disable_most_optimizations", True)
    jax.clear_caches()  # so that no later test meets these programs


@pytest.fixture(scope="session")
def recordings():
    """Finds a folder of real recordings by name, or skips the test."""

    def find(name):
        path = Path(os.environ.get("EMGJAX_TEST_DATA", "")) / name
        if "EMGJAX_TEST_DATA" not in os.environ or not path.exists():
            pytest.skip(f"needs {name} in the folder EMGJAX_TEST_DATA")
        return path

    return find
