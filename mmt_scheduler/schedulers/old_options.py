"""Syne Tune 0.13's `search_options` and lesser arguments: each is translated, warned of, or refused with advice."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from mmt_scheduler.checks import check_choice, check_flag, nearest_hint, refusal, require
from mmt_scheduler.models.settings import GaussianProcess
from mmt_scheduler.search import ExpectedImprovement, GridSearch, RandomSearch, Searcher, SyneTuneSearch
from mmt_scheduler.search.model_search import MAX_CANDIDATES

SYNE_TUNE_SEARCHERS = ("kde", "bore", "cqr", "botorch")  # which 0.16 still has
PLAIN_SEARCHERS = ("random", "grid", *SYNE_TUNE_SEARCHERS)
RESOURCE_KERNELS = (
    *("exp-decay-sum", "exp-decay-combined", "exp-decay-delta1", "freeze-thaw"),
    *("matern52", "matern52-res-warp", "cross-validation"),
)
_MODELS = {"gp_multitask": None, "gp_independent": "independent", "gp_expdecay": "expdecay", "gp_issm": "issm"}

_OWN_FIT = "parameters are fitted from the last fit, within a fixed effort"
_OWN_SEARCH = "candidates come from a search of its own"
_NO_EFFECT = {
    **dict.fromkeys(["opt_nstarts", "opt_maxiter", "opt_warmstart", "opt_skip_num_max_resource"], _OWN_FIT),
    **dict.fromkeys(["num_init_candidates", "initial_scoring", "skip_local_optimization"], _OWN_SEARCH),
    **dict.fromkeys(["opt_verbose", "debug_log", "profiler"], "use the logger 'mmt_scheduler'"),
    **dict.fromkeys(["boxcox_transform", "normalize_targets", "map_reward"], "targets are always warped, by mode"),
    **dict.fromkeys(["hypertune_distribution_num_samples", "hypertune_distribution_num_brackets"], "it is fixed"),
    "input_warping": "inputs follow their domains' scales",
    "gp_base_kernel": "the kernel over configurations is always Matern-5/2 with a length scale each",
    "max_size_top_fraction": "the best, the latest and random trials are kept in turn",
    "issm_gamma_one": "that parameter is always fitted",
    "expdecay_normalize_inputs": "resources are always normalised",
    "allow_duplicates": "no configuration is proposed twice; list repeats in points_to_evaluate",
    "register_pending_myopic": "a running trial is pending at the rung where configurations are compared",
    "rung_system_per_bracket": "brackets share their rungs",
    "do_snapshots": "trials() shows all trials",
    "shuffle_config": "a grid is walked in order",
    "time_keeper": "time comes with the reports",
}
_TRANSFER = "pass past results to MultiTenantScheduler as history="
_REFUSED = {
    **{f"transfer_learning_{end}": _TRANSFER for end in ("task_attr", "active_task", "active_config_space", "model")},
    "num_threshold_candidates": "RUSH is not provided",
    "num_samples": "give a Tenant the searcher GridSearch(resolution=...)",
    "early_checkpoint_removal_kwargs": "use PoolTuner's checkpoint_cap",
}
_TRANSLATED = (
    *("model", "gp_resource_kernel", "separate_noise_variances", "max_size_data_for_model", "num_fantasy_samples"),
    *("no_fantasizing", "opt_skip_init_length", "opt_skip_period", "num_init_random", "restrict_configurations"),
    *("resource_acq", "acq_function", "acq_function_kwargs"),
)


class Translation(NamedTuple):
    model: GaussianProcess
    search: dict[str, Any]  # options of a model-based searcher
    kappa: float | None  # the standard deviations of a lower confidence bound, if that was asked for


def dismiss(options: Mapping[str, Any], known: tuple[str, ...] = ()) -> None:
    for name, value in options.items():
        if name in _NO_EFFECT:
            warn(name, value, _NO_EFFECT[name])
        else:
            hint = nearest_hint(name, [*known, *_NO_EFFECT])
            raise refusal(name, value, _REFUSED.get(name, f"there is no such option{hint}"))


def warn(name: str, value: Any, why: str) -> None:
    warnings.warn(f"{name}={value!r} has no effect: {why}", stacklevel=4)


def as_dict(name: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    require(isinstance(options, Mapping | None), name, options, "it must be a dict")
    return dict(options or {})


def plain_searcher(name: str, options: dict[str, Any]) -> Searcher:
    """One without our model. 0.13 lets it ignore the model's options, so that one dict can serve every method."""
    listed = options.pop("restrict_configurations", None)
    rule = f"the searcher {name!r} cannot keep to a list"
    require(listed is None or name == "random", "restrict_configurations", listed, rule)
    for key in [key for key in options if key in _NO_EFFECT or key in _TRANSLATED]:
        warn(key, options.pop(key), _NO_EFFECT.get(key, f"the searcher {name!r} has no Gaussian process"))
    if name in SYNE_TUNE_SEARCHERS:
        return SyneTuneSearch(name, options)
    dismiss(options)
    if listed is not None:
        return ExpectedImprovement(initial=MAX_CANDIDATES, candidates=listed)  # whose random start never ends
    return RandomSearch() if name == "random" else GridSearch()


def translate(options: dict[str, Any], searcher_data: str | None, model: str) -> Translation:
    """`model` is the scheduler's default."""
    kernel = _kernel(options, options.pop("model", model))
    data = searcher_data or "rungs"
    check_choice("searcher_data", data, ("rungs", "rungs_and_last", "all"))
    independent = kernel.startswith("independent")
    require(data == "rungs" or not independent, "searcher_data", data, "gp_independent models only the rungs")
    settings: dict[str, Any] = {"fantasies": options.pop("num_fantasy_samples", 20)}
    if options.pop("no_fantasizing", False):
        settings["fantasies"] = 0
    if options.keys() & {"opt_skip_init_length", "opt_skip_period"}:
        settings["refit_until"] = options.pop("opt_skip_init_length", 150)
        settings["refit_period"] = options.pop("opt_skip_period", 1)
    max_size = options.pop("max_size_data_for_model", 500)

    search = {"candidates": options.pop("restrict_configurations", None)}
    if "num_init_random" in options:
        search["initial"] = options.pop("num_init_random")
    if "resource_acq" in options:
        rungs = {"bohb": "supported", "first": "first", "final": "top"}
        check_choice("resource_acq", options["resource_acq"], rungs)
        search["rung"] = rungs[options.pop("resource_acq")]
    kappa = _kappa(options)
    dismiss(options, _TRANSLATED)
    return Translation(GaussianProcess(kernel=kernel, data=data, max_size=max_size, **settings), search, kappa)  # type: ignore[arg-type]


def _kernel(options: dict[str, Any], model: str) -> str:
    check_choice("model", model, _MODELS)
    separate_noise = options.pop("separate_noise_variances", False)
    check_flag("separate_noise_variances", separate_noise)
    if separate_noise and model != "gp_independent":
        warn("separate_noise_variances", True, "only gp_independent has a noise for each rung")
    kernel = _MODELS[model]
    if kernel is None:
        kernel = options.pop("gp_resource_kernel", "exp-decay-sum")
        check_choice("gp_resource_kernel", kernel, RESOURCE_KERNELS)
    elif "gp_resource_kernel" in options:
        warn("gp_resource_kernel", options.pop("gp_resource_kernel"), "only gp_multitask has a resource kernel")
    return "independent-noise" if separate_noise and kernel == "independent" else kernel


def _kappa(options: dict[str, Any]) -> float | None:
    function, arguments = options.pop("acq_function", "ei"), dict(options.pop("acq_function_kwargs", None) or {})
    check_choice("acq_function", function, ("ei", "lcb"))
    kappa = arguments.pop("kappa", 1.0) if function == "lcb" else None
    if arguments:
        warn("acq_function_kwargs", arguments, "only the kappa of 'lcb' is used")
    return kappa
