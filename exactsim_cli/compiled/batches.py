"""The fields of a record that holds a batch of things side by side, for loops that run in vector registers."""

from typing import Annotated

from exactsim_cli.arrays import Floats, Ints

BATCH = 248
# Not a power of two, or all the fields of one thing would compete for the same few cache lines.
ROW = BATCH + 16
Reals = Annotated[Floats, ROW]
Wholes = Annotated[Ints, ROW]
