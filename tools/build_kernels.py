"""Compile the kernels in place: ``python -m tools.build_kernels``.

A kernel is any module of ``inma/_base/kernels`` that imports ``cython``. Only those whose source
has changed are compiled again.
"""

import hashlib
import os
import re
import sys
import sysconfig
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "inma._base.kernels"
FOLDER = Path(*PACKAGE.split("."))
WORK = Path("_build", "kernels")
SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")
# Cython's own support for arrays, compiled once for all the kernels.
SUPPORT = "_support"
DIRECTIVES = {
    "auto_pickle": False,
    "boundscheck": False,
    "cdivision": True,
    "infer_types": True,
    "initializedcheck": False,
    "wraparound": False,
}


def _fingerprints():
    """Return, for each module to build, a digest of all that its binary depends on."""
    included = Path(__file__), FOLDER / "native.pxd", *sorted(FOLDER.glob("*.h"))
    shared = b"".join(path.read_bytes() for path in included)
    shared += os.environ.get("CFLAGS", "").encode()
    sources = {path.stem: path.read_bytes() for path in sorted(FOLDER.glob("*.py"))}
    kernels = {
        name: source
        for name, source in sources.items()
        if re.search(rb"^(import|from) cython\b", source, re.MULTILINE)
    }
    return {
        name: hashlib.sha256(shared + source).hexdigest()
        for name, source in {SUPPORT: b"", **kernels}.items()
    }


def _run_compiler(extensions, destination):
    from setuptools import Distribution

    command = Distribution({"ext_modules": extensions}).get_command_obj("build_ext")
    command.build_lib, command.build_temp = str(destination), str(WORK / "objects")
    command.force, command.parallel = True, os.cpu_count()
    command.ensure_finalized()
    command.run()


def has_compiler():
    """Try the C compiler and Python's headers on an empty module."""
    from setuptools import Extension, errors

    source = WORK / "trial.c"
    source.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_trial(void) { return NULL; }\n")
    try:
        _run_compiler([Extension("trial", [str(source)])], WORK)
    except (errors.CCompilerError, errors.ExecError, errors.PlatformError):
        return False
    return True


def _compile(names):
    from Cython.Build import cythonize
    from setuptools import Extension

    # No flag names a processor: native.h chooses its vector instructions when it runs.
    flags = (
        []
        if os.name == "nt"
        else ["-O3", "-g0", "-fno-wrapv", *os.environ.get("CFLAGS", "").split()]
    )
    extensions = [
        Extension(
            f"{PACKAGE}.{name}",
            [str(WORK / f"{name}.c" if name == SUPPORT else FOLDER / f"{name}.py")],
            include_dirs=[str(FOLDER)],
            extra_compile_args=flags,
        )
        for name in names
    ]
    translated = cythonize(
        extensions,
        build_dir=str(WORK),
        compiler_directives=DIRECTIVES,
        force=True,
        quiet=True,
        shared_utility_qualified_name=f"{PACKAGE}.{SUPPORT}",
    )
    _run_compiler(translated, ".")


def build():
    """Bring the binaries up to date and return their paths: none, if there is no C compiler."""
    WORK.mkdir(parents=True, exist_ok=True)
    wanted = _fingerprints()
    binaries = {name: FOLDER / f"{name}{SUFFIX}" for name in wanted}
    stamps = {name: WORK / f"{name}{SUFFIX}.{digest}" for name, digest in wanted.items()}
    stale = [name for name in wanted if not (binaries[name].exists() and stamps[name].exists())]
    # A binary would hide its edited source, and one whose source is gone would outlive it.
    for path in set(FOLDER.glob(f"*{SUFFIX}")) - {binaries[n] for n in wanted if n not in stale}:
        path.unlink()
    if stale and not has_compiler():
        print("No C compiler works, so inma's kernels stay uncompiled.", file=sys.stderr)
        return []
    if stale:
        _compile(stale)
    for name in stale:
        for old in WORK.glob(f"{name}{SUFFIX}.*"):
            old.unlink()
        stamps[name].touch()
    return list(binaries.values())


if __name__ == "__main__":
    os.chdir(ROOT)
    build()
