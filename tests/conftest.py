"""What keeps the tests quick, and the subset for everyday work."""

import functools
import gc
import os
from importlib.metadata import version
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a process of tests already
gc.set_threshold(50_000)  # as the command line does: tracing makes many objects and little garbage

# XLA's older code generator compiles in about 60% of the time. A flag that XLA does not know ends
# the process, so other versions go without, as does a run in which XLA_FLAGS is set.
EMITTERS = "xla_cpu_use_fusion_emitters"
OLDER_GENERATOR = f"--{EMITTERS}=false --xla_cpu_parallel_codegen_split_count=1"
if version("jaxlib").startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", OLDER_GENERATOR)

USUAL_GENERATOR = (
    "kernels/",
    "mcsim/cli/test_run.py",
    "mcsim/engine/test_backends.py",
    "mcsim/engine/test_compiled.py",
    "mcsim/engine/test_rounding.py",
    "stored/test_stored.py",
    "test_plugin.py",
)
"""These compile as a user does: the tests of bits and rounding, and of every command."""

QUICK = (
    "kernels/test_program.py",
    "kernels/test_random.py",
    "kernels/test_table.py",
    "mcsim/cli/test_decision_commands.py",
    "mcsim/data/",
    "mcsim/engine/test_simulate.py",
    "mcsim/estimators/",
    "mcsim/io/",
    "mcsim/markets/test_black_scholes.py",
    "mcsim/report/test_descriptions.py",
    "mcsim/studies/test_sweep.py",
    "mcsim/test_",
    "strategies/cppi/",
    "strategies/portfolio/test_portfolio.py",
    "test_public_names.py",
)
"""`pytest -m quick` touches every layer. It leaves out the files that compile the most."""


def among(path, names):
    return path.relative_to(Path(__file__).parent).as_posix().startswith(names)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would leave files of a few slow tests to the end


@pytest.hookimpl(tryfirst=True)  # before `-m` picks
def pytest_collection_modifyitems(items):
    for item in items:
        if among(item.path, QUICK):
            item.add_marker("quick")
    # The longest file starts first and the short ones come last, so that all workers end together.
    items.sort(key=lambda item: (item.path.name != "test_docs.py", among(item.path, QUICK)))


@pytest.fixture(autouse=True, scope="module")
def _generator(request):
    if os.environ.get("XLA_FLAGS") != OLDER_GENERATOR or not among(request.path, USUAL_GENERATOR):
        yield
        return
    import jax
    from jax._src import compiler

    from mcsim.engine.tracing import compiled

    def usual(*arguments, get=compiler.get_compile_options, **keywords):
        options = get(*arguments, **keywords)
        options.env_option_overrides = [*options.env_option_overrides, (EMITTERS, True)]
        return options

    jax.devices()  # this process reads its flags now, and subprocesses get none
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("XLA_FLAGS")
        patch.setattr(compiler, "get_compile_options", usual)
        compiled._compile.cache_clear()
        yield
        compiled._compile.cache_clear()


@pytest.fixture(autouse=True, scope="session")
def _frozen():
    """What is imported by now stays to the end, so collections need not walk through it."""
    gc.freeze()
    yield
    gc.freeze()  # nor through the compiled code, on the way out


def _with_room(test, /, **fixtures):
    return test(**fixtures)


_with_room.__code__ = _with_room.__code__.replace(co_stacksize=2**16)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run each test above one large frame.

    CPython maps and unmaps its frames 16 kB at a time, which the deep calls of tracing make it do
    without pause. For a large frame it maps twice the room, and the calls above it use the rest.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyfuncitem, "obj", functools.partial(_with_room, pyfuncitem.obj))
        return (yield)
