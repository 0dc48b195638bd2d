"""Runs lifelines' own tests with survgen's drop-in classes in place of its own. `make lifelines` runs this.

The tests come from lifelines' source distribution, which is fetched into the folder given. Each that is known to fail
is named in docs/lifelines.md with the reason. It is an error if any other fails, or if one of those passes.
"""

import inspect
import re
import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

DROP_INS = [
    "WeibullAFTFitter",
    "LogNormalAFTFitter",
    "LogLogisticAFTFitter",
    "GeneralizedGammaRegressionFitter",
    "SplineFitter",
    "PiecewiseExponentialFitter",
]
FILES = ("test_estimation.py", "test_plotting.py", "test_statistics.py", "utils/test_utils.py")
MANUAL = Path(__file__).parents[1] / "docs" / "lifelines.md"


class Substitution:
    """A pytest plugin. It changes the names in the test modules alone, so lifelines itself is untouched."""

    def pytest_addoption(self, parser):
        parser.addoption("--block", default=None)

    @pytest.fixture
    def block(self):
        return False

    def pytest_sessionstart(self):
        np.random.seed(0)  # noqa: NPY002

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(self, collector):
        import lifelines

        import survgen

        with pytest.MonkeyPatch.context() as patch:
            for name in DROP_INS:
                patch.setattr(lifelines, name, getattr(survgen, name))
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self):
        """From a list of classes to try in turn, drops lifelines' own, which take many minutes."""
        found = yield
        if isinstance(found, list) and all(map(inspect.isclass, found)):
            found[:] = [kind for kind in found if any(base.__name__ in DROP_INS for base in kind.__mro__)]
        return found

    def pytest_collection_modifyitems(self, items):
        """Keeps the tests that name one of the classes, themselves or in a fixture."""

        def source(item):
            fixtures = (own[-1].func for own in item._fixtureinfo.name2fixturedefs.values())
            return "".join(map(inspect.getsource, [item.function, *fixtures]))

        items[:] = [item for item in items if re.search(rf"\b({'|'.join(DROP_INS)})", source(item))]
        exceptions = set(re.findall(r"`(test_\w+)`", MANUAL.read_text()))
        for item in items:
            if item.name in exceptions:
                item.add_marker(pytest.mark.xfail(reason="see docs/lifelines.md", strict=True))


def main(folder, *options):
    release = f"lifelines-{version('lifelines')}"
    archive, tests = folder / f"{release}.tar.gz", folder / "tests"
    if not archive.exists():
        pip = [sys.executable, "-m", "pip", "download", "--quiet", "--no-deps", "--no-binary", "lifelines"]
        subprocess.run([*pip, "--dest", folder, release.replace("-", "==")], check=True)
    tests.mkdir(exist_ok=True)
    with tarfile.open(archive) as source:
        for name in FILES:
            text = source.extractfile(f"{release}/lifelines/tests/{name}").read()
            (tests / Path(name).name).write_bytes(text.replace(b"from lifelines.tests.", b"from "))
    (tests / "pytest.ini").write_text("[pytest]\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tests)
        patch.setenv("MPLBACKEND", "agg")
        patch.setenv("DISPLAY", ":0")  # its plotting tests skip without one
        return pytest.main(["-q", "--disable-warnings", *options], plugins=[Substitution()])


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), *sys.argv[2:]))
