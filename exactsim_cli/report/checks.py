"""The verdicts of --check, over the records of one or more runs."""

from dataclasses import dataclass
from typing import Any

from exactsim_cli.report.significance import two_sided

# The chance that a correct sampler fails a set of checks, however many they are.
FALSE_ALARM = 1e-3
# With fewer paths or hits than this, or a reference's error above this share of the noise, a check is inconclusive.
FEWEST_TO_CHECK, MOST_REFERENCE_ERROR = 10, 1 / 3

Record = dict[str, Any]


@dataclass(frozen=True)
class Check:
    """One statistical test of a run. With a `weakness` it can still fail, but cannot pass."""

    run: str
    subject: str
    p_value: float
    weakness: str | None


def ks_tests(record: Record) -> dict[str, Record]:
    """The fields `ks`, `ks_note` and `ks_check_note` for each factor, by the column that was tested."""
    return dict(record.get("ks_by_factor") or {"x": record})


def checks_of(record: Record) -> list[Check]:
    """Every test that a run allows. A record without p-values for its estimates is judged by their z."""
    tests = {f"estimate '{name}'": e for name, e in record["estimates"].items() if e["reference"] is not None}
    for column, fields in ks_tests(record).items():
        if fields["ks"]:
            subject = "KS test" if column == "x" else f"KS test of {column}"
            tests[subject] = {**fields["ks"], "check_note": fields.get("ks_check_note")}
    return [
        Check(record["name"], subject, _p_value(test), test.get("check_note"))
        for subject, test in tests.items()
    ]


def _p_value(test: Record) -> float:
    return two_sided(test["z"] or 0.0) if test.get("p_value") is None else test["p_value"]


def p_values(record: Record) -> dict[str, float]:
    """The p-value of every test that a run allows, by a description of it."""
    return {check.subject: check.p_value for check in checks_of(record)}


def _sorted_out(records: list[Record]) -> tuple[list[Check], list[Check], list[Check]]:
    """The checks that failed, were inconclusive and passed. They share the false alarms equally (Bonferroni)."""
    checks = [check for record in records for check in checks_of(record)]
    threshold = FALSE_ALARM / max(len(checks), 1)
    others = [check for check in checks if check.p_value >= threshold]
    failed = [check for check in checks if not check.p_value >= threshold]
    return failed, [c for c in others if c.weakness], [c for c in others if not c.weakness]


def failed_checks(records: list[Record]) -> list[str]:
    """A description of each check that failed."""
    return [f"{c.run}: {c.subject} (p = {c.p_value:.1g})" for c in _sorted_out(records)[0]]


def check_lines(records: list[Record]) -> list[str]:
    """What --check prints: each check that did not pass, and then the count of those that did."""
    failed, inconclusive, passed = _sorted_out(records)
    lines = [f"Check failed: {failure}" for failure in failed_checks(records)]
    lines += [f"Check inconclusive: {c.run}: {c.subject}, as {c.weakness}." for c in inconclusive]
    if failed:
        return lines
    if inconclusive:
        total = len(passed) + len(inconclusive)
        return [*lines, f"No check failed, but {len(inconclusive)} of {total} could not be decided."]
    if not passed:
        return ["warning: nothing has a reference, so --check checked nothing."]
    return [f"All {len(passed)} checks passed."]
