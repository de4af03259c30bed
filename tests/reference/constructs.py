"""Small Dynare files, each with one construct. `make_dynare_constructs.py` stores what Dynare makes of them."""

DATA = {"y": [1, 2, 0.5, -1, 0.3, 0.8], "x": [0.2, 1, -0.5, -1, 0.7, 0.1]}
BASE = """var y x; varexo e u; parameters rho b;
rho = 0.5; b = 0.2;
model;
y = rho*y(-1) + e;
x = 0.5*x(-1) + b*y + u;
end;
shocks; var e; stderr 1; var u = 1; end;
varobs y x;
estimated_params; stderr e, 2; end;
stoch_simul(order=1, irf=6, nograph, noprint);
estimation(datafile=observed, mode_compute=0, cova_compute=0, nograph);
"""
SHOCKS, ESTIMATED, VALUES, LAST = "var u = 1; end;", "stderr e, 2;", "b = 0.2;", "nograph);\n"

# Each replaces some text of BASE.
CHANGES = {
    "calibration apart from the start": (ESTIMATED, "rho, beta_pdf, 0.7, 0.2; stderr e, inv_gamma_pdf, 0.1, 2;"),
    "covariance held": (SHOCKS, "var u = 1; var e, u = 0.5; end;"),
    "correlation held": (SHOCKS, "var u = 4; corr u, e = 0.5; end;"),
    "correlation before the variance": (SHOCKS, "corr u, e = 0.5; var u = 4; end;"),
    "a second shocks block": (SHOCKS, SHOCKS + " shocks; var u = 9; end;"),
    "overwrite": (SHOCKS, "var u = 1; corr e, u = 0.5; end; shocks(overwrite); var e = 2; var u = 3; end;"),
    "measurement error": (SHOCKS, "var u = 1; var x; stderr 0.3; end;"),
    "presample": (LAST, "nograph, presample=2);\n"),
    "lik_init": (LAST, "nograph, lik_init=2, presample=1);\n"),
    "prefilter": (LAST, "nograph, prefilter=1);\n"),
    "rows": (LAST, "nograph, first_obs=2, nobs=4);\n"),
    "options_": (VALUES, VALUES + "\noptions_.presample = 1; options_.lik_init = 2; options_.Harvey_scale_factor = 4;"),
    "normal prior with limits": (ESTIMATED, "rho, normal_pdf, 0.5, 0.3, 0, 1;"),
    "bounded prior": (ESTIMATED, "rho, 0.6, 0.4, 0.7, beta_pdf, 0.5, 0.2;"),
    "shifted priors": (ESTIMATED, "rho, beta_pdf, 0.2, 0.3, -1, 0.9; b, 0.4, gamma_pdf, 0.3, 0.2, -0.5;"),
    "shifted inverse gamma": (ESTIMATED, "STDERR e, inv_gamma_pdf, 1, 0.5, 0.3; stderr u, inv_gamma2_pdf, 1, 1, 0.2;"),
    "Weibull prior": (ESTIMATED, "stderr e, 1.2, weibull_pdf, 1, 0.4; rho, uniform_pdf, 0.5, 0.1;"),
    "use_calibration": (
        ESTIMATED,
        "rho, beta_pdf, 0.7, 0.1; b, 0.3, normal_pdf, 0, 1; end; estimated_params_init(use_calibration);",
    ),
    "estimated correlation": (ESTIMATED, "corr e, u, 0.4; stderr u, 0.7;"),
    "MATLAB arithmetic": (VALUES, "\nr = 2^3^-1; s = -2^2;\nr = r./4 + ...\n (s < 0);\nb = r + abs(s)/10;"),
    "functions": (VALUES, "b = max(norminv(0.7), 0.1) + NORMCDF(0.2, 1, 2)*sign(-3) + erf(0.1)*cbrt(8) + atan(0.1);"),
    "set_param_value": (VALUES, VALUES + "\nset_param_value('b', rho + 0.1)\nM_.params(1) = 0.3;"),
    "a MATLAB variable with a parameter's name": (VALUES, VALUES + "\nz = 1; rho = 0.9;\nb = rho/2;"),
    "a change before estimation": ("estimation(", "rho = 0.8;\nshocks; var u = 2; end;\nestimation("),
    "capitals": ("b*y + u;\nend;", "LN(EXP(b))*y + u;\nEND;"),
    "a shock's initval": ("shocks;", "initval; e = 0.3; end;\nshocks;"),
    "a second initval": ("shocks;", "initval; e = 0.3; end;\ninitval; y = 1; end;\nshocks;"),
    "a second estimated_params": (ESTIMATED, ESTIMATED + " end; estimated_params; rho, 0.8;"),
    "steady_state": ("b*y + u", "b*(y - steady_state(y + 2*x)) + u + 0.1"),
    "EXPECTATION": ("b*y + u", "b*EXPECTATION(-2)(y + x(+1)) + EXPECTATION(0)(y(+1)) + u"),
    "diff": ("b*y + u", "b*diff(y + x(-1)) + u(-1) + u + e(+1)"),
    "a parameter with a date": ("b*y + u", "b(+1)*y + u"),
    "kinks": ("b*y + u", "max(y, -1) + 2*min(y, -1) + abs(y - 3)*b + (y > -1)*y + u"),
    "curves": (
        "b*y + u",
        "normcdf(y) + sin(y + 1)*tan(0.2 + y) + acos(0.3*y + 0.1) + log10(2 + y) + normpdf(y, 1, 2) + u",
    ),
    "a searched constant": ("b*y + u", "0.1*exp(y)/(1 + x^2) + u"),
}

MACROS = [
    '@#define f = true\n@#if f == 1\na\n@#else\nb\n@#endif\n@{f != 1} @{1 == "1"} @{[1] == [1]} @{true in [1]}',
    "@#if defined(k) && k == 1\na\n@#elseif !defined(k) || k\nb\n@#endif",
    "@#define a = 1 + \\\\\n 2 // three\n@{a}",
    "@{1:3} @{5:-2:0} @{0:0.25:1} @{3:1} @{[1:2, 3]} @{length([1:3])}",
    '@{[1, 2] + [2]} @{[1, 2, 2] - [2]} @{[1, 2] | [2, 3]} @{[1, 2] & [2, 3]} @{[1, 2]*["a"]} @{[1, 2]^2}',
    '@#define s = "abcde"\n@{s[2]} @{s[2:4]} @{s + "x"} @{length(s)} @{s < "b"}',
    "@#define v = 1:5\n@{v[2:3]} @{v[1, 4]}",
    "@{[i^2 for i in 1:4 when mod(i, 2) == 0]} @{[i in 1:4 when i > 2]} @{[i + j for (i, j) in (1:2)^2]}",
    '@#for (i, c) in (1:2)*["a", "b"] when i > 1\nx_@{c}@{i}\n@#endfor',
    "@#define f(x, y) = x^2 + y*k\n@#define k = 3\n@{f(2, f(1, 1))}",
    '@#define g(x) = "@{x}!"\n@#define n = 2\n@#define t = "n is @{n}"\n@{g("a")} @{t}',
    '@{(string) 1.5} @{(real) "2"} @{(bool) 0} @{(array) (1, 2)} @{(tuple) [1]} @{(real) true}',
    "@{1/3} @{1e-7} @{1e20} @{-2^2} @{7 - 2 - 1} @{2*3 + 1 < 8 == true} @{!0} @{round(2.5)}",
    "@{floor(-1.5)} @{mod(-7, 3)}",
    "@{sum(1:4)} @{max(1, 2)} @{sign(-3)} @{isempty([])} @{isreal(1)} @{isboolean(1)} @{normcdf(0)} @{ln(exp(2))}",
    "/*\n@#define inside = 1\n*/\n// @#define after = 1\n@{defined(inside)} @{defined(after)}",
    "@#define flag\n@{flag}\n@#ifndef flag\nno\n@#endif",
    "@#IF TRUE\nyes\n@#ENDIF",
    "@#for i in [1:3]\nx@{i}\n@#endfor",
]


def files():
    """The text of each, by name."""
    assert all(old in BASE for old, _ in CHANGES.values())
    return {name: BASE.replace(old, new, 1) for name, (old, new) in CHANGES.items()}
