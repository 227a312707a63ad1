"""Turn a module of kernels into machine code that needs neither numba nor Python."""

import json
import sys
from importlib import import_module

import llvmlite.binding as llvm
import numba

from recon.kernels.lanes import argument_types
from recon.kernels.loader import target_machine


def compile_kernels(name: str) -> tuple[dict[str, list[str]], bytes]:
    """The argument types of each of the module's `KERNELS`, taken from its annotations, and one object file."""
    signatures: dict[str, list[str]] = {}
    module = llvm.parse_assembly("")
    for function in import_module(f"recon.kernels.{name}").KERNELS:
        kinds = argument_types(function)
        compiled = numba.cfunc(numba.void(*kinds), error_model="numpy")(function)
        part = llvm.parse_assembly(compiled.inspect_llvm())
        for definition in (*part.functions, *part.global_variables):
            if not definition.is_declaration and definition.name != compiled.native_name:
                definition.linkage = "internal"
        part.get_function(compiled.native_name).name = function.__name__
        module.link_in(part)
        signatures[function.__name__] = [str(kind) for kind in kinds]

    # numba runs unoptimised, so that this is the only optimisation pass. With everything internal,
    # LLVM sees that nothing raises, and drops the calls that report to Python.
    machine = target_machine()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    builder.getModulePassManager().run(module, builder)
    needed = [
        item.name for item in module.functions if item.is_declaration and not item.name.startswith("llvm.")
    ]
    if needed:
        raise RuntimeError(f"the kernels of {name} may not allocate or raise, but call {', '.join(needed)}")
    return signatures, machine.emit_object(module)


if __name__ == "__main__":
    header, code = compile_kernels(sys.argv[1])
    sys.stdout.buffer.write(json.dumps(header).encode() + b"\n" + code)
