"""Every model family. A new one is a file and a line here."""

from typing import Annotated, get_args

from pydantic import BeforeValidator, Field

from exactsim_cli.fields import normalise_type
from exactsim_cli.models import ajd, cev, cir, custom, double_well, gbm, heston, hull_white, jdcev, ou, sine
from exactsim_cli.models.family import Family

_AnyFamily = (
    ou.OrnsteinUhlenbeck
    | gbm.GeometricBrownianMotion
    | cir.CoxIngersollRoss
    | hull_white.HullWhite
    | heston.Heston
    | cev.ConstantElasticity
    | jdcev.JumpToDefault
    | ajd.AffineJumpDiffusion
    | sine.Sine
    | double_well.DoubleWell
    | custom.Custom
)
ModelSection = Annotated[_AnyFamily, Field(discriminator="type"), BeforeValidator(normalise_type)]
FAMILIES: dict[str, type[Family]] = {
    get_args(family.model_fields["type"].annotation)[0]: family for family in get_args(_AnyFamily)
}
