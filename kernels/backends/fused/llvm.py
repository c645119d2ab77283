"""From LLVM's text to machine code."""

import threading

import llvmlite.binding as llvm

lock = threading.RLock()
"""LLVM's context is not to be used by two threads at once."""


def target(
    triple: str, processor: str, features: str = "", jit: bool = False
) -> llvm.TargetMachine:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    found = llvm.Target.from_triple(triple)
    # In this process, code and its constants may be mapped over 2 GiB apart, and LLVM would abort
    # at a 32-bit offset between them. Whole addresses cost up to 3% of a kernel's speed.
    model, placing = ("jitdefault", "default") if jit else ("small", "pic")
    return found.create_target_machine(processor, features, codemodel=model, reloc=placing, jit=jit)


def optimised(text: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """The loops and vectors are already as they should be, so a few quick passes are enough."""
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_loop_rotate_pass()
    passes.add_aggressive_dce_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    return module
