"""Fit a simulated three-site study in R, and validate it against the NumPy likelihood."""

import sys

import pywrap_cmr as cmr

TRUTH = {
    "s": {"A": 0.80, "B": 0.70, "C": 0.60},
    "p": 0.6,
    "psi": [[0.80, 0.15, 0.05], [0.10, 0.70, 0.20], [0.10, 0.30, 0.60]],
}
FORMULAS = {"s": "~ stratum", "p": "~ 1", "psi": "~ -1 + stratum:tostratum"}

data = cmr.Multistate.simulate_study({site: [100] * 5 + [0] for site in "ABC"}, TRUTH, seed=1, **FORMULAS)
print(f"Simulated data, with the true values {TRUTH}\n")

model = cmr.Multistate(data, **FORMULAS)
fit = model.fit()
print(fit.summary())

if fit.engine == "python":
    print("\nR could not be used, so this fit is unchecked. `cmr doctor` says how to get it.")
    sys.exit()

print(f"\nR ({fit.engine}) and NumPy side by side")
columns = {engine: own.joint_estimates().frame for engine, own in {"R": fit, "NumPy": model.fit("python")}.items()}
table = columns["R"][["parameter", "stratum", "tostratum"]].fillna("")
for engine, frame in columns.items():
    table[engine], table[f"{engine} se"] = frame["estimate"], frame["se"]
print(table.to_string(index=False, float_format="{:.5f}".format))

validation = fit.validate()
print(f"\nValidation: each other engine, from its own defaults\n{validation.to_string(index=False)}")
sys.exit(not validation["agrees"].all())
