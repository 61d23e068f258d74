"""A Numba pipeline for kernels that only other compiled code calls.

Numba optimises every function, and generates machine code for it, together with everything that
it calls. Ten levels of small kernels thus pay for the lowest ones ten times. This pipeline only
links, and leaves both jobs to the entry point, which more than halves the first compilation.

It overrides private methods, so it is used only with the Numba releases that it was tested on.
Others take the standard pipeline, which is slower to compile and gives the same results.
"""

from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED = {(0, 68)}


class _Library(JITCodeLibrary):
    # With no machine code there is no environment pointer to set.
    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnly(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


PIPELINE = _LinkOnly if tuple(numba.version_info.short) in _TESTED else Compiler
