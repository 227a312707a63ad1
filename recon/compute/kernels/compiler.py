"""Turn the kernels into machine code that needs neither numba nor Python."""

import json
import sys
from importlib import import_module

import llvmlite.binding as llvm
import numba

from recon.compute.kernels.lanes import argument_types
from recon.compute.kernels.loader import KERNELS, target_machine

_RUNTIME = ("numba_", "NRT_", "Py", "_Py")


def compile_kernels(names: list[str]) -> tuple[dict[str, list[str]], bytes]:
    """The argument types of each kernel in the modules `names`, taken from its annotations, and one object file."""
    signatures: dict[str, list[str]] = {}
    module = llvm.parse_assembly("")
    sources = {name: import_module(f"recon.compute.kernels.{name}") for name in names}
    for function in (getattr(sources[name], kernel) for name in names for kernel in KERNELS[name]):
        kinds = argument_types(function)
        compiled = numba.cfunc(numba.void(*kinds), error_model="numpy")(function)
        part = llvm.parse_assembly(compiled.inspect_llvm())
        for definition in (*part.functions, *part.global_variables):
            if not definition.is_declaration and definition.name != compiled.native_name:
                definition.linkage = "internal"
        part.get_function(compiled.native_name).name = function.__name__
        module.link_in(part)
        signatures[function.__name__] = [str(kind) for kind in kinds]

    # Kernels neither allocate nor raise. Should numba emit calls to its runtime all the same, they are never reached.
    for missing in [
        item.name for item in module.functions if item.name.startswith(_RUNTIME) and item.is_declaration
    ]:
        module.link_in(llvm.parse_assembly(f'define void @"{missing}"() {{ unreachable }}'))

    machine = target_machine()  # numba itself ran unoptimised, which halves the time to compile
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return signatures, machine.emit_object(module)


if __name__ == "__main__":
    header, code = compile_kernels(sys.argv[1:])
    sys.stdout.buffer.write(json.dumps(header).encode() + b"\n" + code)
