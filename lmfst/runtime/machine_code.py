"""Where compiled kernels are kept, and how they are loaded into this process."""

import contextlib
import functools
import hashlib
import os
import threading
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from lmfst.errors import log

_DIGEST_SIZE = hashlib.sha256().digest_size
_engines: list[Any] = []  # Code lives as long as the engine that loaded it.


@functools.cache
def processor() -> tuple[str, str, str]:
    """The target triple, CPU name and CPU features that code is compiled for."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    """A new LLVM target for this processor, with the relocations that Numba's own JIT uses."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, cpu, features = processor()
    target = llvm.Target.from_triple(triple)
    reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        cpu=cpu, features=features, opt=3, reloc=reloc, codemodel="jitdefault", jit=True
    )


def load(name: str, code: bytes) -> int:
    """Link an object file into this process and give the address of its function `name`."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(name))


def find(name: str) -> bytes | None:
    """The object file kept under `name`, if there is one and it is whole."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / f"{name}.kernel").read_bytes()
            if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return stored[_DIGEST_SIZE:]
    return None


def keep(name: str, code: bytes) -> None:
    """Store an object file in the first folder that takes it."""
    for folder in _folders():
        draft = folder / f"{name}.{os.getpid()}.{threading.get_ident()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / f"{name}.kernel")
            return
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
    _warn_not_kept()


@functools.cache
def _warn_not_kept() -> None:
    log.warning("compiled kernels cannot be kept; set NUMBA_CACHE_DIR to a folder you can write")


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "lmfst"]
    folders = [Path(__file__).parent / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # The user has no home.
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lmfst")
    return folders
