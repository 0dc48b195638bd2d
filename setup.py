"""Builds the extension module and the package's description. SURVGEN_NO_THREADS=1 leaves threads out."""

import os
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

WINDOWS = sys.platform == "win32"
THREADS = not os.environ.get("SURVGEN_NO_THREADS")
# These let loops with selects vectorise. Unlike -ffast-math, they keep infinities, NaN and order.
FLAGS = ["-O3", "-fno-trapping-math", "-fno-math-errno", "-ffp-contract=fast", "-fno-wrapv", "-g0"]
THREAD_FLAGS = ["-pthread"] if THREADS and not WINDOWS else []
# GCC then makes fewer copies of each loop, which saves a fifth of its time and costs about 1% in the kernel.
LEAN_GCC = [
    "-fno-ipa-cp-clone",
    "-fno-inline-functions",
    "--param=vect-epilogues-nomask=0",
    "--param=max-completely-peeled-insns=100",
    "--param=ggc-min-heapsize=500000",
]
BINDINGS = "survgen/_kernels/_core.pyx"

core = Extension(
    "survgen._kernels._core",
    sorted(glob("csrc/*.c")),
    depends=sorted([BINDINGS, *glob("survgen/_kernels/*.px[di]"), *glob("csrc/*.h")]),
    include_dirs=["csrc"],
    define_macros=[("SG_THREADS", "1")] if THREADS else [],
    extra_compile_args=["/O2", "/std:c11"] if WINDOWS else [*FLAGS, "-fvisibility=hidden", *THREAD_FLAGS],
    extra_link_args=THREAD_FLAGS,
)


def as_c(source):
    if source != BINDINGS:
        return source
    from Cython.Build import cythonize

    return cythonize(source, build_dir="build", language_level=3)[0].sources[0]


class ParallelBuild(build_ext):
    """setuptools runs Cython and then compiles each file in turn. Here they all run at once."""

    def accepted(self, flags):
        probe = [*self.compiler.compiler_so, *flags, "-Werror", "-fsyntax-only", "csrc/dispatch.c"]
        return [] if subprocess.run(probe, capture_output=True).returncode else flags

    def build_extensions(self):
        compile_in_turn = self.compiler.compile
        lean = [] if WINDOWS else self.accepted(LEAN_GCC)
        lighter = {} if WINDOWS else {BINDINGS: ["-O1"]}  # Cython's output is long, and has no hot loop

        def compile_at_once(sources, *args, extra_postargs, **kwargs):
            def compile_one(source):
                flags = [*extra_postargs, *lean, *lighter.get(source, [])]
                return compile_in_turn([as_c(source)], *args, extra_postargs=flags, **kwargs)

            # Microsoft's compiler sets itself up at its first call.
            with ThreadPoolExecutor(1 if WINDOWS else len(sources) + 1) as pool:
                return [own for (own,) in pool.map(compile_one, [BINDINGS, *sources])]

        self.compiler.compile = compile_at_once
        super().build_extensions()


def description(readme: str, repository: str | None) -> str:
    """The README for a package index, where a relative link leads nowhere.

    Each such link goes to the repository, or without one names its file, which is in the source distribution.
    """

    def resolved(link: re.Match[str]) -> str:
        image, text, target = link.groups()
        if repository:
            return f"{image}[{text}]({repository.rstrip('/')}/{'raw' if image else 'blob'}/main/{target})"
        return "" if image else f"{text} (`{target.partition('#')[0]}`)"

    return re.sub(r"(!?)\[([^][]+)\]\((?!http|#)([^)]+)\)", resolved, readme)


if __name__ == "__main__":
    urls = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"].get("urls", {})
    setup(
        ext_modules=[core],
        cmdclass={"build_ext": ParallelBuild},
        long_description=description(Path("README.md").read_text("utf-8"), urls.get("Repository")),
        long_description_content_type="text/markdown",
    )
