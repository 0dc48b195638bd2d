"""Builds the extension module. SURVGEN_NO_THREADS=1 leaves threads out."""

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


class ParallelBuild(build_ext):
    """setuptools compiles one extension's files in turn, and those of the instruction sets are slow."""

    def build_extensions(self):
        compile_in_turn = self.compiler.compile

        def compile_at_once(sources, *args, extra_postargs, **kwargs):
            def compile_one(source):
                lighter = [] if source.startswith("csrc") else ["-O1"]  # Cython's output is long, and has no hot loop
                return compile_in_turn([source], *args, extra_postargs=[*extra_postargs, *lighter], **kwargs)

            with ThreadPoolExecutor(len(sources)) as pool:
                return [own for (own,) in pool.map(compile_one, sources)]

        if not WINDOWS:  # whose compiler sets itself up at its first call
            self.compiler.compile = compile_at_once
        super().build_extensions()


setup(ext_modules=cythonize([core], build_dir="build", language_level=3), cmdclass={"build_ext": ParallelBuild})
