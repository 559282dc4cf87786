"""Builds the Cython kernel. Everything else is declared in pyproject.toml."""

import gc
import hashlib
import multiprocessing
import os
import shutil
import sysconfig
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

KERNEL = Path("bplint/_kernel")
FINISHED = Path("build/finished")

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "cpow": True,
    "auto_pickle": False,
    "binding": False,
}

# No -ffast-math: the kernel relies on NaN and infinity. No -march: see wide.pxd.
GCC_FLAGS = [
    "-O3",
    "-g0",
    "-fno-math-errno",
    "-fno-wrapv",
    "-Wno-attributes",
    "-Wno-unused-function",
    # A quarter of the compiler's time goes on code that runs once, at import, and on copies of
    # Cython's helpers. It still inlines where that pays, and in all that is `wide`.
    '-DCYTHON_SMALL_CODE=__attribute__((cold, optimize("O0")))',
    "-DCYTHON_INLINE=",
]

# Cython makes little garbage, and with Python's own threshold spends half its time looking for it.
ALLOCATIONS_PER_COLLECTION = 1_000_000


def check_blas() -> None:
    """The kernel passes 32-bit integers to the BLAS and LAPACK that SciPy offers to Cython."""
    import scipy

    blas = scipy.show_config(mode="dicts")["Build Dependencies"]["blas"]
    if blas.get("cython blas ilp64"):
        raise SystemExit(
            f"bplint cannot be built with this SciPy {scipy.__version__}, whose "
            "`scipy.linalg.cython_blas` takes 64-bit integers (ILP64). Install a SciPy in which it "
            "takes 32-bit ones (LP64), such as a wheel from PyPI."
        )


class BuildKernel(build_ext):
    """Translates and compiles the modules side by side, and none of them twice.

    pip gives every build new folders and new copies of NumPy's headers, so file dates cannot tell
    what is up to date. A finished module is kept under a digest of what it was made from.
    """

    def build_extensions(self) -> None:
        check_blas()
        self.parallel = self.parallel or os.cpu_count()
        self.force = True
        # CFLAGS come before these on the command line, and BPLINT_CFLAGS can overrule them.
        self.flags = [] if self.compiler.compiler_type == "msvc" else GCC_FLAGS
        self.flags = self.flags + os.environ.get("BPLINT_CFLAGS", "").split()
        self.shared_inputs = [
            Path("setup.py").read_bytes(),
            [header.read_bytes() for header in sorted(KERNEL.rglob("*.pxd"))],
            [version(name) for name in ("Cython", "numpy", "scipy")],
            [getattr(self.compiler, command, None) for command in ("compiler_so", "linker_so")],
            self.flags,
            self.plat_name,
        ]
        with ProcessPoolExecutor(
            mp_context=multiprocessing.get_context("spawn"),
            initializer=gc.set_threshold,
            initargs=(ALLOCATIONS_PER_COLLECTION,),
        ) as self.translators:
            super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        inputs = [self.shared_inputs, Path(ext.sources[0]).read_bytes()]
        folder = FINISHED / (ext.name + sysconfig.get_config_var("EXT_SUFFIX"))
        kept = folder / hashlib.sha256(repr(inputs).encode()).hexdigest()[:16]
        target = Path(self.get_ext_fullpath(ext.name))
        target.parent.mkdir(parents=True, exist_ok=True)
        if kept.exists():
            shutil.copy(kept, target)
            return
        self.translate_and_compile(ext)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        # In two moves, so that an interrupted build leaves no part of a module under that name.
        shutil.copy(target, folder / "part").replace(kept)

    def translate_and_compile(self, ext: Extension) -> None:
        import numpy as np  # not at the top, where every translating process would pay for it

        (translated,) = self.translators.submit(
            cythonize,
            [Extension(ext.name, ext.sources)],
            build_dir="build",
            compiler_directives=DIRECTIVES,
            force=True,
            quiet=True,
        ).result()
        ext.sources = translated.sources
        ext.include_dirs = [*translated.include_dirs, np.get_include()]
        ext.define_macros = [("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")]
        ext.extra_compile_args = self.flags
        super().build_extension(ext)


if __name__ == "__main__":
    # The longest first, so that no core waits for another at the end.
    sources = sorted(KERNEL.rglob("*.pyx"), key=lambda path: (-path.stat().st_size, path))
    setup(
        ext_modules=[
            Extension(".".join(source.with_suffix("").parts), [source.as_posix()])
            for source in sources
        ],
        cmdclass={"build_ext": BuildKernel},
    )
