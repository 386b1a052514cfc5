"""The papers' tables and figures, as experiments declared under configs/papers/."""
