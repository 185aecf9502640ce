"""Kernels to machine code. The only module that imports Numba."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from lmfst.errors import LmfstError
from lmfst.runtime import intrinsics, machine_code

Function = Callable[..., Any]

# What standalone code may call: LLVM's intrinsics, and the C library of any Python process.
_ALWAYS_LINKED = re.compile(r"llvm\..*|(exp|log|log10|log1p|pow|floor|ceil|rint|sqrt)f?|mem\w+")
# NumPy's error model has no ZeroDivisionError. Without the runtime, arrays count no references.
_OPTIONS = {"error_model": "numpy", "_nrt": False}


def standalone(
    function: Function,
    helpers: Sequence[Function],
    kinds: tuple[Any, ...],
    name: str,
) -> bytes:
    """An object file with a C function `name` that takes the kernel's arguments, flattened."""
    _register(helpers)
    entry = _Entry(numba.njit(function, no_cpython_wrapper=True, **_OPTIONS), kinds)
    compiled = numba.cfunc(types.int64(*entry.types), error_model="numpy")(entry.function)
    module = llvm.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = name
    target = machine_code.target_machine()
    _keep_only(name, module, target)
    outside = [f.name for f in module.functions if f.is_declaration]
    if needed := [symbol for symbol in outside if not _ALWAYS_LINKED.fullmatch(symbol)]:
        raise NotImplementedError(f"it needs {', '.join(needed)}")
    return bytes(target.emit_object(_without_guessing(module)))


def _without_guessing(module: Any) -> Any:
    """Keep branch-free code so. LLVM would turn a binary search's selects back into jumps,
    which the processor then guesses wrongly half the time."""
    marked = re.sub(r"(?m)^ +%\S+ = select [^!\n]*$", r"\g<0>, !unpredictable !{}", str(module))
    return llvm.parse_assembly(marked)


def _keep_only(name: str, module: Any, target: Any) -> None:
    """Make all but one function private. LLVM then drops Numba's unreachable error handling."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name:
            value.linkage = llvm.Linkage.internal
    builder = llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)


def dispatcher(function: Function, helpers: Sequence[Function]) -> Function:
    """The kernel as an ordinary Numba function."""
    _register(helpers)
    compiled: Function = numba.njit(function, nogil=True, error_model="numpy")
    return compiled


class _Entry:
    """A function of pointers and numbers that rebuilds a kernel's arguments and calls it."""

    def __init__(self, body: Function, kinds: tuple[Any, ...]) -> None:
        self.types: list[Any] = []
        self._scope: dict[str, Any] = {"body": body, "carray": numba.carray}
        call = f"body({', '.join(map(self._argument, kinds))})"
        parameters = ", ".join(f"p{i}" for i in range(len(self.types)))
        gives_nothing = body.py_func.__annotations__["return"] is None  # type: ignore[attr-defined]
        statement = f"{call}; return 0" if gives_nothing else f"return {call}"
        exec(f"def entry({parameters}): {statement}", self._scope)
        self.function = self._scope["entry"]

    def _argument(self, kind: Any) -> str:
        if kind is int or kind is float:
            return self._parameter(types.int64 if kind is int else types.float64)
        container, content = kind
        known_as = f"c{len(self._scope)}"
        self._scope[known_as] = container
        if not isinstance(container, np.dtype):
            return f"{known_as}({', '.join(map(self._argument, content))})"
        pointer = self._parameter(types.voidptr)
        shape = "".join(f"{self._parameter(types.int64)}, " for _ in range(content))
        return f"carray({pointer}, ({shape}), {known_as})"

    def _parameter(self, numba_type: Any) -> str:
        self.types.append(numba_type)
        return f"p{len(self.types) - 1}"


def _register(helpers: Sequence[Function]) -> None:
    if numba.config.DISABLE_JIT:
        raise LmfstError("lmfst cannot compile its kernels while NUMBA_DISABLE_JIT is set")
    _register_intrinsics()
    for function in helpers:
        _register_helper(function)


@functools.cache
def _register_helper(function: Function) -> None:
    extending.register_jitable(forceinline=True, **_OPTIONS)(function)


@functools.cache
def _register_intrinsics() -> None:
    def of_two(result: Any) -> Function:
        return lambda _: lambda first, second: result

    element = types.Array, types.Integer
    for function, typer, arguments, emit in (
        (intrinsics.prefetch, of_two(types.void), element, _emit_prefetch),
        (intrinsics.eight_bytes, of_two(types.int64), element, _emit_eight_bytes),
        (intrinsics.wrapped_product, of_two(types.int64), (types.Integer,) * 2, _emit_product),
        (intrinsics.lowest_bit, lambda _: lambda bits: types.int64, (types.int64,), _emit_lowest),
    ):
        extending.type_callable(function)(typer)
        extending.lower_builtin(function, *arguments)(emit)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _emit_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = builder.bitcast(_address(context, builder, signature, args), cgutils.voidptr_t)
    shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    intrinsic = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
    read, keep_close, data_cache = (cgutils.int32_t(value) for value in (0, 3, 1))
    builder.call(intrinsic, [address, read, keep_close, data_cache])
    return context.get_dummy_value()


def _emit_eight_bytes(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _address(context, builder, signature, args)
    return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)


def _emit_lowest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.cttz(args[0], cgutils.true_bit)


def _emit_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pairs = zip(args, signature.args, strict=True)
    return builder.mul(*(context.cast(builder, *pair, types.int64) for pair in pairs))
