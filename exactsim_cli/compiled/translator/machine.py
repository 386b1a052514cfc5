"""Having LLVM make machine code for this processor, and loading that."""

import contextlib
import functools
import os
from typing import Any

import llvmlite
import llvmlite.binding as llvm

_engines: list[Any] = []  # each owns the memory of a kernel


@functools.cache
def target() -> tuple[str, ...]:
    """All that machine code depends on besides its source. Numba's two variables can name a lesser processor."""
    features = ""
    with contextlib.suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    processor = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if "NUMBA_CPU_NAME" in os.environ else features)
    if processor.startswith("znver"):  # its gathers are slower than plain loads, and cost band_walk a fifth
        features = ",".join(filter(None, [features, "+prefer-no-gather", "+prefer-no-scatter"]))
    return llvmlite.__version__, llvm.get_process_triple(), processor, features


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    _, triple, processor, features = target()
    architecture = llvm.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(architecture.name[:3], "default")
    return architecture.create_target_machine(processor, features, opt=2, reloc=relocation, jit=True)


def object_code(assembly: str) -> bytes:
    """Optimise a module, and turn it into the contents of an object file."""
    machine, module = _target_machine(), llvm.parse_assembly(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    # Interleaving would leave more of a short loop to its scalar remainder, and spills registers in a long one.
    options.loop_vectorization, options.loop_interleaving, options.slp_vectorization = True, False, False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def load(code: bytes, name: str) -> int:
    """The address of a function in some object code."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address(name)
