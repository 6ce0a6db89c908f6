"""Every result variable: its dimensions, after the sweep's, and its meaning."""

ALTERNATIVE = "alternative"
_INTERVAL = ("method", "measure")
_GRADIENT = ("method", "measure", "wrt")

VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "estimate": (_INTERVAL, "the estimate, after debiasing"),
    "lower": (_INTERVAL, "lower confidence bound"),
    "upper": (_INTERVAL, "upper confidence bound"),
    "std_error": (_INTERVAL, "standard error, with the bound on any remaining bias"),
    "reliable": (_INTERVAL, "False where the interval should not be trusted"),
    "reason": (_INTERVAL, "why it should not be trusted, and what to change"),
    "region_reliable": (_INTERVAL, "False where a joint region should not be trusted"),
    "bias": (("measure",), "what debiasing took off"),
    "batch_estimate": (("batch", "measure"), "the estimate from each batch alone"),
    "covariance": (("method", "measure", "measure_other"), "covariance of the estimates"),
    "dof": (("method",), "degrees of freedom of the covariance"),
    "wider_half_width": (_INTERVAL, "half-width plus the size of the bias, under debias: plugin"),
    "error_bound": (("measure",), "bound on the error from reading a large sample in cells"),
    "gradient": (_GRADIENT, "derivative of the measure in the parameter"),
    "gradient_lower": (_GRADIENT, "lower confidence bound of the gradient"),
    "gradient_upper": (_GRADIENT, "upper confidence bound of the gradient"),
    "gradient_std_error": (_GRADIENT, "standard error of the gradient"),
    "gradient_covariance": (
        (*_GRADIENT, "measure_other", "wrt_other"),
        "covariance of the gradients",
    ),
    "gradient_reliable": (_INTERVAL, "False where the gradient's intervals should not be trusted"),
    "gradient_reason": (_INTERVAL, "why the gradient's intervals should not be trusted"),
    "variance_share": (("source",), "share of the scenario means' variance"),
    "variance_share_reliable": ((), "False where those shares should not be trusted"),
    "variance_share_reason": ((), "why they should not be trusted"),
    "sd_with_more_data": (
        ("source",),
        "standard deviation of the mean response with twice the data",
    ),
    "sd_with_more_data_lower": (("source",), "lower confidence bound of that deviation"),
    "sd_with_more_data_upper": (("source",), "upper confidence bound of that deviation"),
    "sd_with_more_data_reliable": ((), "False where those deviations should not be trusted"),
    "sd_with_more_data_reason": ((), "why they should not be trusted"),
    "failed_replications": ((), "replications that failed and were left out"),
    "sd_now": ((), "standard deviation of the mean response, estimated as those are"),
    "credible_lower": ((), "lower end of the credible interval of the mean response"),
    "credible_lower_lower": ((), "lower Monte Carlo bound of that end"),
    "credible_lower_upper": ((), "upper Monte Carlo bound of that end"),
    "credible_upper": ((), "upper end of the credible interval of the mean response"),
    "credible_upper_lower": ((), "lower Monte Carlo bound of that end"),
    "credible_upper_upper": ((), "upper Monte Carlo bound of that end"),
    "credible_reliable": ((), "False where those ends should not be trusted"),
    "credible_reason": ((), "why they should not be trusted, and what to change"),
    "held_out_error": ((), "root mean squared error of the surface at scenarios left out of it"),
    "held_out_noise": ((), "what inner noise alone would make that error"),
    "fit_predicted": (("fit_bin",), "mean held-out prediction, in bins of scenarios ranked by it"),
    "fit_observed": (("fit_bin",), "mean simulated output in each of those bins"),
    "fit_observed_se": (("fit_bin",), "standard error of the difference of those two"),
    "histogram": (("bin",), "share of the scenario means in each bin"),
    "histogram_centre": (("bin",), "centre of each bin"),
}

COMPARISONS: dict[str, tuple[tuple[str, ...], str]] = {
    "difference": (_INTERVAL, "this point's measure less the baseline's"),
    "difference_lower": (_INTERVAL, "lower confidence bound of the difference"),
    "difference_upper": (_INTERVAL, "upper confidence bound of the difference"),
    "difference_reliable": (_INTERVAL, "False where that interval should not be trusted"),
    "difference_reason": (_INTERVAL, "why it should not be trusted"),
    "could_be_best": (_INTERVAL, "False where another option is shown to be better"),
    "chance_best": ((), "probability that this option has the best mean response"),
    "chance_best_lower": ((), "lower confidence bound of that probability"),
    "chance_best_upper": ((), "upper confidence bound of that probability"),
    "regret": ((), "expected shortfall of this option from the best"),
    "regret_lower": ((), "lower confidence bound of the regret"),
    "regret_upper": ((), "upper confidence bound of the regret"),
    "comparison_reliable": ((), "False where chance_best and regret should not be trusted"),
    "comparison_reason": ((), "why they should not be trusted"),
}


def _figure(
    name: str, dims: tuple[str, ...], meaning: str, is_judged_whole: bool = True
) -> dict[str, tuple[tuple[str, ...], str]]:
    judged = () if is_judged_whole else dims
    return {
        name: (dims, meaning),
        f"{name}_lower": (dims, f"lower confidence bound of {name}"),
        f"{name}_upper": (dims, f"upper confidence bound of {name}"),
        f"{name}_reliable": (judged, f"False where {name} should not be trusted"),
        f"{name}_reason": (judged, "why it should not be trusted, and what to change"),
    }


#: The variables that each of these keys asks for.
EXPLANATIONS = {
    "evppi": _figure("evppi", ("input_group",), "expected value of knowing these inputs exactly"),
    "evsi": _figure("evsi", ("sample_size",), "expected value of so many new observations"),
    "sensitivity": _figure("first_order_share", ("source",), "first-order Sobol' index")
    | _figure("total_share", ("source",), "total Sobol' index")
    | _figure("difference_share", ("source",), "total index of the difference from the baseline"),
    "allocate": _figure("allocation", ("component", *_INTERVAL), "Euler allocation", False),
}
EVPI = _figure("evpi", (), "expected value of perfect information")
#: These belong to a choice, and so lack the dimensions along which its options differ.
OF_THE_CHOICE = EVPI | EXPLANATIONS["evppi"] | EXPLANATIONS["evsi"]

_BY_PERIOD = ("return_period",)
#: A sweep may have a key with one of these names. Such a variable is then left out of its result.
ADDITIONS: dict[str, tuple[tuple[str, ...], str]] = {
    "band_lower": (_INTERVAL, "lower confidence bound that holds at every step simultaneously"),
    "band_upper": (_INTERVAL, "upper confidence bound that holds at every step simultaneously"),
    "band_reliable": (_INTERVAL, "False at a step where the band should not be trusted"),
    "band_reason": (_INTERVAL, "why it should not be trusted there"),
    "return_level": (_BY_PERIOD, "the value that is exceeded once in so many cases"),
    "return_level_lower": (_BY_PERIOD, "lower confidence bound of that value"),
    "return_level_upper": (_BY_PERIOD, "upper confidence bound of that value"),
    "return_level_reliable": (_BY_PERIOD, "False where that interval should not be trusted"),
    "return_level_reason": (_BY_PERIOD, "why it should not be trusted"),
    "scenario_mean": (("sampled_scenario",), "the simulated means of a few of the scenarios"),
    "feasible": ((), "whether the option meets every constraint: yes, no or undecided"),
    "chosen": ((), "True for the best feasible option in each set of conditions"),
    "replications_needed": ((), "about how many replications would settle this option's place"),
    **EVPI,
    **{name: entry for variables in EXPLANATIONS.values() for name, entry in variables.items()},
}
#: These have the sweep's dimensions alone, and none for steps or outputs.
OF_THE_DECISION = ("feasible", "chosen", "replications_needed")
RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)

#: The other figures that a coverage study can judge, and the variable that marks each reliable.
FIGURES = {
    "difference": "difference_reliable",
    "chance_best": "comparison_reliable",
    "regret": "comparison_reliable",
    "sd_with_more_data": None,
}

COVERAGE: dict[str, tuple[tuple[str, ...], str]] = {
    "coverage": (_INTERVAL, "share of trials whose interval holds the truth"),
    "coverage_se": (_INTERVAL, "standard error of the coverage"),
    "half_width": (_INTERVAL, "mean half-width of the intervals that exist"),
    "half_width_se": (_INTERVAL, "standard error of the mean half-width"),
    "bias": (_INTERVAL, "mean error of the estimate"),
    "rmse": (_INTERVAL, "root mean squared error of the estimate"),
    "flagged": (_INTERVAL, "share of trials marked unreliable"),
    "missed_unflagged": (_INTERVAL, "share of trials that miss while marked reliable"),
    "reliable_coverage": (_INTERVAL, "share of the trials marked reliable that hold the truth"),
    "reliable_coverage_se": (_INTERVAL, "standard error of that share"),
    "region_coverage": (("method",), "share of trials whose joint region holds the truth"),
    "region_coverage_se": (("method",), "standard error of the region's coverage"),
    "truth": (("measure",), "the value taken as true"),
    "truth_se": (("measure",), "standard error of the truth, if it is from a reference run"),
    "gradient_coverage": (_GRADIENT, "share of trials whose interval holds the true gradient"),
    "gradient_coverage_se": (_GRADIENT, "standard error of the gradient's coverage"),
    "gradient_bias": (_GRADIENT, "mean error of the gradient"),
    "gradient_rmse": (_GRADIENT, "root mean squared error of the gradient"),
    "gradient_region_coverage": (
        ("method",),
        "share of trials whose region holds all true gradients",
    ),
    "gradient_region_coverage_se": (("method",), "standard error of that region's coverage"),
    "gradient_truth": (("measure", "wrt"), "the gradient taken as true"),
    "gradient_truth_se": (("measure", "wrt"), "standard error of the true gradient"),
}
COVERAGE |= {
    f"{figure}_{name}": (
        tuple(
            dim
            for dim in (VARIABLES | COMPARISONS)[figure][0]
            if (name, dim) != ("truth", "method")
        ),
        f"{COVERAGE[name][1]}, for {figure}",
    )
    for figure in FIGURES
    for name in ("coverage", "missed_unflagged", "truth")
}

_ALL = [*VARIABLES.items(), *COVERAGE.items()]
RESERVED = frozenset(
    {"scenario", "replication", "trial", "design"}
    | {word for name, (dims, _) in _ALL for word in (name, *dims)}
)
