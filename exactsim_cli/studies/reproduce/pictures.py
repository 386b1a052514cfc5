"""The pictures and the page of `reproduce --plot`."""

from collections.abc import Sequence

from exactsim_cli.models.system import has_states_alone
from exactsim_cli.report import layout, plots
from exactsim_cli.report.folder import Folder
from exactsim_cli.report.page import Page
from exactsim_cli.report.summary import Record
from exactsim_cli.studies.pictures import add_distribution
from exactsim_cli.studies.reproduce.measure import CaseOutcome


def draft_reproduction_pictures(
    folder: Folder, reproductions: Sequence[tuple[Record, list[CaseOutcome]]]
) -> None:
    page = Page(folder, "exactsim reproduce")
    for record, cases in reproductions:
        page.heading(f"{record['name']}: {record['title']}")
        page.text(record["source"], *record["remarks"])
        for outcome in cases:
            page.table(layout.reproduction_sheet([row.fields for row in outcome.rows]))
            _add_case(page, record["name"], outcome)
    page.draft()


def _add_case(page: Page, name: str, outcome: CaseOutcome) -> None:
    """The pictures follow from what the case varies: the size of its trials, the rate, or the steps."""
    quantity = outcome.rows[0].fields["quantity"]
    rows = [row for row in outcome.rows if row.fields["quantity"] == quantity]
    title = f"{name} {outcome.case.label}".strip()

    def curves(x: str, y: str) -> plots.Curves:
        points = [{**row.fields, **row.options} for row in rows]
        groups = layout.grouped(
            [point for point in points if point.get(x) and point[y] is not None], "algorithm"
        )
        return {
            label: ([p[x] for p in group], [p[y] for p in group])
            for label, group in groups.items()
            if len(group) > 1
        }

    first = rows[0].fields
    if by_rate := curves("rate", "variance_times_seconds"):
        page.picture(f"{name}-rate", plots.log_log(title, "Poisson rate", "variance × seconds", by_rate))
    elif len({row.fields["samples"] for row in rows}) > 2:
        page.picture(
            f"{name}-rmse",
            plots.log_log(f"{title}: {quantity}", "seconds", "RMSE", curves("seconds", "rmse")),
        )
    elif outcome.case.two_sample or has_states_alone(outcome.truth.problem):
        shown = dict(list(outcome.samples.items())[:4])
        two_sample = outcome.case.two_sample
        add_distribution(
            page,
            f"{name}-",
            title,
            two_sample or "x",
            shown,
            outcome.truth if two_sample in (None, "x") else None,
        )
    if (
        len({row.fields["samples"] for row in rows}) <= 2
        and first["reference"] is not None
        and (by_steps := curves("steps", "value"))
    ):
        bias = {
            label: (steps, [value - first["reference"] for value in values])
            for label, (steps, values) in by_steps.items()
        }
        margins = {
            label: [1.96 * error for error in errors]
            for label, (_, errors) in curves("steps", "std_error").items()
        }
        exact = first["value"] - first["reference"], 1.96 * first["std_error"]
        page.picture(f"{name}-bias", plots.bias_by_steps(f"{title}: {quantity}", bias, margins, exact))
