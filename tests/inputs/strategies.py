"""Random expressions, as text that is both ours and Python's."""

from hypothesis import strategies as st

FUNCTIONS = ["abs", "exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "atan"]


def _grown(smaller):
    return st.one_of(
        st.builds("({} {} {})".format, smaller, st.sampled_from(["+", "-", "*", "/"]), smaller),
        st.builds(
            "({} ** {})".format, smaller, st.sampled_from(["2", "3", "-1", "-2", "0.5", "1.5", "11", "x"])
        ),
        st.builds("(-{})".format, smaller),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), smaller),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), smaller, smaller),
        st.builds(
            "where({} {} {}, {}, {})".format, smaller, st.sampled_from(["<", ">="]), smaller, smaller, smaller
        ),
    )


expressions = st.recursive(st.sampled_from(["x", "x", "x", "0.5", "1.0", "2.0", "0.3"]), _grown, max_leaves=8)
