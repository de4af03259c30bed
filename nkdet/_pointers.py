"""What to tell a user who writes statsmodels' or linearmodels' name where ours differs."""

_SOLVED = "It needs the solved model: use the results of fit(method='ml'), 'mode' or 'bayes'."
_WEIGHTS = "GMM's errors follow from its weighting, which is HAC by default: see `weight`, `kernel` and `lags`."
_SEARCH = "The search sets its own limits and prints nothing. `n_starts` says how many searches to run."

ATTRIBUTES = {
    "summary2": "Use summary(), and summary().tables for its tables as frames.",
    "summary_col": "Use nkdet.compare({'first': fit1, 'second': fit2}).",
    "get_robustcov_results": "Fit again: with cov_type='robust' for ML. GMM's errors are HAC already.",
    "get_prediction": "Use predict(start, end), or get_forecast(steps) for intervals.",
    "impulse_responses": "Use irf(steps), after a fit or on a solution.",
    "std_errors": "Use bse.",
    "tstats": "Use tvalues.",
    "resids": "Use resid.",
    "fitted_values": "Use fittedvalues.",
    "j_stat": "Use j_test.",
    "mle_retvals": "See converged, failures and optima.",
    "test_serial_correlation": "Use diagnostics().",
    "test_normality": "Use diagnostics().",
    "plot_diagnostics": "Use diagnostics().plot() or plot_fit().",
    **dict.fromkeys(["statistic", "tvalue", "fvalue"], "A test's statistic is `stat`."),
    **dict.fromkeys(
        ["forecast", "get_forecast", "predict", "counterfactual", "fittedvalues", "apply", "append"], _SOLVED
    ),
    "irf": "Use the results of fit(method='ml'), 'mode' or 'bayes', a fit's `solution`, or model.solve().",
}

OPTIONS = {
    **dict.fromkeys(["cov_type", "weight_type", "weights_method", "wargs"], _WEIGHTS),
    **dict.fromkeys(["cov_kwds", "maxlags", "bandwidth"], "The lags of a HAC kernel are `lags`, as in lags=4."),
    **dict.fromkeys(["maxiter", "disp", "optim_method", "optim_args", "tol"], _SEARCH),
    "iter_limit": "The steps of GMM are `steps`, as in fit(method='gmm', steps=2).",
    "random_state": "Use `seed`.",
}

CHOICES = {
    "cov_type": {
        "hac": "HAC errors belong to GMM, where they are the default. Under ML, 'robust' allows for "
        "heteroskedasticity, and errors='ar1' in the model for autocorrelation.",
        **dict.fromkeys(["hc0", "hc1", "hc2", "hc3", "robust_oim", "robust_approx"], "Use 'robust'."),
        **dict.fromkeys(["oim", "approx", "nonrobust"], "Use 'hessian'."),
    },
    "method": dict.fromkeys(
        ["bfgs", "lbfgs", "newton", "nm", "powell"], "Here it names the estimator, and the optimiser needs no choosing."
    ),
}
