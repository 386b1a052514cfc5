"""The families of unbiased rules. Each gives those of its rules that fit a group of factors, or raises NotCovered."""

from exactsim_cli.sensitivities.rules.diffusion.rule import diffusion_rules
from exactsim_cli.sensitivities.rules.gaussian import gaussian_rules
from exactsim_cli.sensitivities.rules.scaling import scaling_rules
from exactsim_cli.sensitivities.rules.square_root import square_root_rules

# In each list the rules with the fewest tangents come last. The general family costs the most.
CLOSED_FORM_FAMILIES, GENERAL_FAMILY = (scaling_rules, gaussian_rules, square_root_rules), diffusion_rules
