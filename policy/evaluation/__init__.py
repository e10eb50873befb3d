"""What a past programme did, measured from sales series."""

from policy.evaluation.accounts.emissions import NewCars, co2_accounts
from policy.evaluation.accounts.split import split_sales
from policy.evaluation.series.box_tiao import intervention
from policy.evaluation.series.net_effects import crowding_out
from policy.evaluation.series.response import response
from policy.evaluation.series.shocks import Pulse, Step
from policy.evaluation.series.state_space import state_space_counterfactual
from policy.evaluation.subsidies.bill import subsidy_bill
from policy.evaluation.subsidies.regressions import subsidy_effects
from policy.evaluation.subsidies.tiers import income_tiers
from policy.evaluation.synthetic.control import synthetic_control
from policy.evaluation.synthetic.design import Predictor
from policy.evaluation.synthetic.differences import difference_in_differences
from policy.evaluation.synthetic.post_treatment import post_treatment_control

__all__ = [
    "NewCars",
    "Predictor",
    "Pulse",
    "Step",
    "co2_accounts",
    "crowding_out",
    "difference_in_differences",
    "income_tiers",
    "intervention",
    "post_treatment_control",
    "response",
    "split_sales",
    "state_space_counterfactual",
    "subsidy_bill",
    "subsidy_effects",
    "synthetic_control",
]
