"""Builds the extension modules. SURVGEN_NO_THREADS=1 leaves threads out."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

WINDOWS = sys.platform == "win32"
THREADS = not WINDOWS and not os.environ.get("SURVGEN_NO_THREADS")
# These let loops with selects vectorise. Unlike -ffast-math, they keep infinities, NaN and order.
FLAGS = ["-O3", "-fno-trapping-math", "-fno-math-errno", "-ffp-contract=fast", "-fno-wrapv", "-g0"]
THREAD_FLAGS = ["-pthread"] if THREADS else []

core = Extension(
    "survgen._kernels._core",
    ["survgen/_kernels/_core.pyx", *sorted(glob("csrc/*.c"))],
    depends=sorted(glob("csrc/*.h")),
    include_dirs=["csrc"],
    define_macros=[("SG_THREADS", "1")] if THREADS else [],
    extra_compile_args=["/O2", "/std:c11"] if WINDOWS else [*FLAGS, "-fvisibility=hidden", *THREAD_FLAGS],
    extra_link_args=THREAD_FLAGS,
)
special = Extension("survgen._kernels._special", ["survgen/_kernels/_special.pyx"], include_dirs=["csrc"])


class ParallelBuild(build_ext):
    """setuptools compiles one extension's files in turn, and each instruction set's takes most of a minute."""

    def build_extensions(self):
        compile_in_turn = self.compiler.compile

        def compile_at_once(sources, *args, **kwargs):
            with ThreadPoolExecutor(len(sources)) as pool:
                return [own for (own,) in pool.map(lambda source: compile_in_turn([source], *args, **kwargs), sources)]

        if not WINDOWS:  # whose compiler sets itself up at its first call
            self.compiler.compile = compile_at_once
        super().build_extensions()


setup(
    ext_modules=cythonize([core, special], build_dir="build", language_level=3), cmdclass={"build_ext": ParallelBuild}
)
