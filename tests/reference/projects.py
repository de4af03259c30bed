"""Small Dynare projects: a file and the MATLAB beside it. Each maps file names to a text, or to MAT-file values."""

import numpy as np
from scipy.io import savemat

DATA = {"y": [0.9, 1.4, 1.2, 2.3, 2.1, 2.9, 2.6, 3.8], "x": [0.5, 0.1, 0.9, 0.4, 1.2, 0.8, 1.5, 0.7]}
LINEAR = """var y x;
varexo e u;
parameters rho b g;
rho = 0.5; b = 0.2; g = 0.3;
VALUES
model;
y = rho*y(-1) + e;
x = 0.4*x(+1) + b*y + u;
end;
shocks; var e; stderr 2; var u = 0.25; end;
varobs y x;
AFTER
estimated_params; rho, 0.7; stderr e, 1.5; end;
stoch_simul(order=1, irf=6, nograph, noprint);
estimation(datafile=observed, mode_compute=0, cova_compute=0, nograph);
"""
CURVED = """var y x;
varexo e u;
parameters rho b level;
rho = 0.5; b = 0.2;
model;
log(y) = rho*log(y(-1)) + b + e;
x = level*y(+1)^2 + u;
end;
shocks; var e; stderr 0.2; var u = 0.25; end;
varobs y x;
estimated_params; rho, 0.7; stderr e, 0.3; end;
stoch_simul(order=1, irf=6, nograph, noprint);
estimation(datafile=observed, mode_compute=0, cova_compute=0, nograph);
"""
STEADY = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for k = 1:M_.param_nbr
    eval([M_.param_names{k} ' = M_.params(' int2str(k) ');']);
end
parts = [b, 1 - ... the share that lasts
         rho; 2 -1];
y = exp(parts(1)/parts(1, end));
x = sum(parts(2, :))*0.8;
level = x/-(-y^2);
check = 0; params = NaN(numel(M_.params), 1);
for k = 1:length(params), params(k) = eval(M_.param_names{k}); end
for k = 1:M_.orig_endo_nbr
    eval(sprintf('ys(%d) = %s;', k, M_.endo_names{k}));
end
end
"""
OLD_STEADY = """function [ys, check] = m_steadystate(ys, exo)
global M_
y = exp(M_.params(2)/(1 - get_param_by_name('rho')));
M_.params(strmatch('level', M_.param_names, 'exact')) = 0.8/y^2;
ys = [y 0.8]';
check = 0;
"""
COPY = """saved = load('pars');
for k = 1:M_.param_nbr;
    which = deblank(M_.param_names{k});
    if isfield(saved, which);
        M_.params(k) = eval(['saved.' which]);
    end;
end;"""
TRENDS = "observation_trends; y (g*rho); x (0.1); end;"


def linear(values="", after="", options=""):
    return LINEAR.replace("VALUES", values).replace("AFTER", after).replace("mode_compute", options + "mode_compute")


PROJECTS = {
    "a steady-state file": {"m.mod": CURVED, "m_steadystate.m": STEADY},
    "the block before the file": {
        "m.mod": CURVED.replace("shocks;", "steady_state_model; level = 0; x = 0; y = exp(b/(1 - rho)); end;\nshocks;"),
        "m_steadystate.m": STEADY,
    },
    "load": {
        "m.mod": linear("load pars\nset_param_value('b', b*more.half);\nrho = row(2);"),
        "pars.mat": {"b": 0.9, "g": 7.0, "row": [0.1, 0.6], "more": {"half": 0.5}},
    },
    "load sets no parameter": {"m.mod": linear("load pars.mat;\nrho = 3*b;"), "pars.mat": {"b": 0.1}},
    "a table": {"m.mod": linear("load table.txt;\nb = table(3);"), "table.txt": "0.1 0.7 % first\n0.3 0.4\n"},
    "a loop over M_.params": {"m.mod": linear(COPY), "pars.mat": {"b": 0.9, "other": 1.0}},
    "matrices": {
        "m.mod": linear("A = [2 -1\n 1 - 3, 4];\nA(3, 3) = 2;\nv = A\\[1; 2; 3] + inv(A')*(1:3)';\nb = v(2);")
    },
    "M_.Sigma_e": {"m.mod": linear(after="S = [1 0; 0.3 0.5];\nM_.Sigma_e = S*S';")},
    "entries of M_.Sigma_e": {"m.mod": linear(after="M_.Sigma_e(1, 2) = -0.4; M_.Sigma_e(2, 1) = M_.Sigma_e(1, 2);")},
    "trends": {"m.mod": linear(after=TRENDS)},
    "trends from a later row": {"m.mod": linear(after=TRENDS, options="first_obs=3, presample=1, ")},
    "trends, demeaned": {"m.mod": linear(after=TRENDS, options="prefilter=1, ")},
    "trends and a unit root": {
        "m.mod": linear(after=f"{TRENDS}\nunit_root_vars y;").replace("rho*y(-1) + e", "y(-1) + rho*e")
    },
    "trends in logs": {
        "m.mod": CURVED.replace("varobs y x;", "varobs y x;\nobservation_trends; y (b*rho); end;").replace(
            "nograph", "loglinear, nograph"
        ),
        "m_steadystate.m": STEADY,
    },
    "unit_root_vars": {"m.mod": linear(after="unit_root_vars y;").replace("rho*y(-1) + e", "y(-1) + rho*e")},
    "reshape": {
        "m.mod": linear().replace("=observed", "=stacked"),
        "stacked.m": "A = [1 2 0.5 1.5 ...\n 0 1 -1 0.2];\nA = reshape(A, 2, [])';\ny = A(:, 1); x = A(:, 2);\n",
    },
}


def write(folder, files):
    """A project's files, and the data."""
    observed = {name: np.array(values)[:, None] for name, values in DATA.items()}
    for name, content in {"observed.mat": observed, **files}.items():
        (folder / name).parent.mkdir(exist_ok=True)
        if isinstance(content, dict):
            savemat(folder / name, content)
        else:
            (folder / name).write_text(content)
