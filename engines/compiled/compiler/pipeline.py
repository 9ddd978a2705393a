"""Compiles a kernel and its helpers as one program.

numba optimises each function together with all that it calls, and makes machine code for it. For
helpers that are nested deeply, that does the same work many times over. Here a helper is only
translated to LLVM's language, and the optimiser runs once, on the whole kernel.
"""

from typing import Any

from llvmlite import binding
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager

# numba's other passes serve features that kernels do not use, such as closures and `with`.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    """One function as it was translated, and a list of the libraries that it calls."""

    _linking_libraries: list[Any]

    def add_ir_module(self, module: Any) -> None:
        # numba tells LLVM that signed arithmetic never overflows. In a hash it does, and must wrap.
        for block in (block for function in module.functions for block in function.blocks):
            for instruction in block.instructions:
                if "nsw" in instruction.flags:
                    instruction.flags.remove("nsw")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def add_linking_library(self, library: Any) -> None:
        indirect = library._linking_libraries if isinstance(library, _HelperLibrary) else ()
        called = dict.fromkeys((*self._linking_libraries, library, *indirect))
        # numba's own come last, since the linker takes from them only what has been called so far.
        self._linking_libraries = sorted(called, key=lambda x: not isinstance(x, _HelperLibrary))

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _BodyLibrary(_HelperLibrary):
    def add_ir_module(self, module: Any) -> None:
        # Its references are promised never to change, so it stays apart from what fills them in.
        for function in module.functions:
            if not (function.is_declaration or function.linkage):
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _KernelLibrary(_HelperLibrary):
    finalize = JITCodeLibrary.finalize
    _get_module_for_linking = JITCodeLibrary._get_module_for_linking

    def _optimize_final_module(self) -> None:
        module = self._final_module
        # What is internal can be dropped once it is inlined, and can lose its unused arguments.
        for each in (*module.functions, *module.global_variables):
            if not (each.is_declaration or each.name in self._exported):
                each.linkage = binding.Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)

    def add_ir_module(self, module: Any) -> None:
        self._exported = {*getattr(self, "_exported", ()), *_defined_in(module)}
        super().add_ir_module(module)


def _defined_in(module: Any) -> set[str]:
    declared = {function.name for function in module.functions if function.is_declaration}
    return set(module.globals) - declared


class HelperCompiler(compiler.CompilerBase):  # type: ignore[misc]
    library_class = _HelperLibrary

    def define_pipelines(self) -> list[PassManager]:
        state, manager = self.state, PassManager("twinbook")
        state.library = self.library_class(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        for each in _PASSES:
            manager.add_pass(each, each.name())
        manager.finalize()
        return [manager]


class BodyCompiler(HelperCompiler):
    """For a kernel's own function, as opposed to the entry point that Python calls."""

    library_class = _BodyLibrary


class KernelCompiler(HelperCompiler):
    library_class = _KernelLibrary
