"""Writes the source distribution and an abi3 wheel for each platform. `make wheels` runs it, on Linux.

`python -m tools.wheels OUTPUT WINDOWS_PYTHON [PLATFORM ...]`. An ordinary wheel is built from the source distribution,
which shows that to be complete. Each platform's wheel is that one with the core that Zig's Clang has cross-compiled.
"""

import re
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from setup import BINDINGS, FLAGS, as_c, core

# A wheel's platform, and Zig's name for it.
TARGETS = {
    "manylinux_2_17_x86_64": "x86_64-linux-gnu.2.17",
    "manylinux_2_17_aarch64": "aarch64-linux-gnu.2.17",
    "win_amd64": "x86_64-windows-gnu",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
}
COMMON = [*FLAGS, "-fPIC", "-fvisibility=hidden", "-fno-sanitize=undefined", "-DSG_THREADS", "-DNDEBUG", "-Icsrc"]
LIMITED_API = ["-DPy_LIMITED_API=0x030B0000", "-O1"]  # one wheel then serves Python 3.11 and all later ones


def _run(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def _compile_core(target: str, bindings: str, windows: Path, folder: Path) -> Path:
    compiler = ["ziglang", "cc", "-target", target]
    # The limited API is the same on every 64-bit Unix, so this machine's headers serve for them all.
    python, link, name = [f"-I{sysconfig.get_path('include')}"], [], "_core.abi3.so"
    if "windows" in target:
        python, link, name = [f"-I{windows / 'include'}", "-DMS_WIN64"], [windows / "libs" / "python3.lib"], "_core.pyd"
    elif "macos" in target:
        link = ["-undefined", "dynamic_lookup"]

    def compiled(source: str) -> Path:
        own, output = [*python, *LIMITED_API] if source == bindings else [], folder / f"{Path(source).stem}.o"
        _run(*compiler, *COMMON, *own, "-c", source, "-o", output)
        return output

    with ThreadPoolExecutor() as pool:
        objects = list(pool.map(compiled, [bindings, *core.sources]))
    _run(*compiler, "-shared", "-O3", "-g0", *objects, *link, "-o", folder / name)
    return folder / name


def build(output: Path, windows: Path, platforms: list[str]) -> None:
    if unknown := set(platforms) - set(TARGETS):
        sys.exit(f"There is no platform {', '.join(unknown)}. Choose from {', '.join(TARGETS)}.")
    output.mkdir(exist_ok=True)
    with TemporaryDirectory() as name:
        scratch, bindings = Path(name), as_c(BINDINGS)
        _run("build", "--outdir", scratch)
        shutil.copy(next(scratch.glob("*.tar.gz")), output)
        _run("wheel", "unpack", "--dest", scratch / "unpacked", next(scratch.glob("*.whl")))
        (tree,) = (scratch / "unpacked").iterdir()
        (tags,), kernels = tree.glob("*.dist-info/WHEEL"), tree / "survgen" / "_kernels"
        (library,) = kernels.glob("_core.*.so")
        for platform in platforms:
            library.unlink()
            library = Path(shutil.copy(_compile_core(TARGETS[platform], bindings, windows, scratch), kernels))
            tags.write_text(re.sub(r"Tag: .*", f"Tag: cp311-abi3-{platform}", tags.read_text()))
            _run("wheel", "pack", "--dest-dir", output, tree)
            print(f"Wrote the wheel for {platform} in {output}", flush=True)


if __name__ == "__main__":
    build(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:] or list(TARGETS))
