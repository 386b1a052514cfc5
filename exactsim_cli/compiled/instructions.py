"""Machine instructions that the compiler would not choose by itself. The bodies here only say what they mean."""

import struct


def select(condition: bool, if_so: int, if_not: int) -> int:
    """A choice that never becomes a branch, as a plain one does in a loop."""
    return if_so if condition else if_not


def multiply_add(a: float, b: float, c: float) -> float:
    """One instruction, with one rounding, where the processor has it."""
    return a * b + c


def bits_of(x: float) -> int:
    """The 64 bits of a double, as a signed whole number."""
    return struct.unpack("q", struct.pack("d", x))[0]


def from_bits(bits: int) -> float:
    """The double that has these 64 bits."""
    return struct.unpack("d", struct.pack("q", bits))[0]
