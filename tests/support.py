"""Shorthands that the tests share."""

from exactsim_cli.config.load import read_document, validate


def config_of(model, horizon=1, **keys):
    return validate(read_document({"model": model, "horizon": horizon, **keys}))


def problem_of(model, horizon=1, **keys):
    return config_of(model, horizon, **keys).problem()
