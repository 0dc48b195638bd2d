"""Builds the extension modules. SURVGEN_NO_THREADS=1 leaves threads out."""

import os
import sys
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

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

setup(ext_modules=cythonize([core, special], build_dir="build", language_level=3))
