"""All that touches the insides of Numba or LLVM. There is no mathematics here."""
