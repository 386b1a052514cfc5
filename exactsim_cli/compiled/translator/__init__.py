"""Turning kernels into machine code, by handing their syntax trees to LLVM.

Kernels are written in a small part of the Python that Numba compiles, and mean here what they mean there:
- numbers, tuples, named tuples, NumPy arrays and records, and None;
- assignments, `if`, `while`, `for` over a range, a tuple or an array, `return`, and `raise RunError("text")`;
- calls of other compiled functions, and of the built-in and mathematical functions that library.py lists.

Numba takes a tenth of a second for each function, and a sampler has hundreds. This takes a few milliseconds.
through_numba.py is the independent check: tests ask both for the same samples, bit for bit.

kinds.py and code.py are the vocabulary. arithmetic.py and memory.py give the meaning of each operation,
expressions.py and statements.py walk the trees, and kernel.py and machine.py call the result from Python.
"""
