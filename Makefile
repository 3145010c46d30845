# Every target installs what it needs first: see scripts/set_up.sh.
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1

# The likelihoods, formulas, readers and promises, in files that take a few seconds each.
QUICK := tests/data tests/formula tests/population tests/test_spelling.py tests/test_released_names.py \
	tests/models/test_against_brute_force.py tests/models/quantities/test_quantities.py \
	tests/models/families/test_abundance_likelihoods.py tests/models/families/test_nest_survival.py tests/mixed/likelihood \
	tests/inference/averaging tests/inference/test_ranking.py tests/inference/yearly tests/exchange/test_version_1.py

.PHONY: demo quick test lint docs benchmark agreement set-up-demo set-up-test set-up-benchmark
.NOTPARALLEL:

demo: set-up-demo
	$(BIN)/python examples/demo.py

quick: set-up-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(ONE_THREAD) $(BIN)/pytest -q -n 2 -m "not r" $(QUICK)

test: lint
	$(BIN)/mkdocs build --strict
	$(ONE_THREAD) $(BIN)/pytest -n 2

lint: set-up-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	@if command -v Rscript >/dev/null; then Rscript scripts/lint.R; else echo "No R, so lintr was not run."; fi

docs: set-up-test
	$(ONE_THREAD) $(BIN)/python -m scripts.manual
	$(BIN)/mkdocs build --strict

benchmark: set-up-benchmark
	$(ONE_THREAD) $(BIN)/python -m tests.benchmarks.speed

agreement: set-up-test
	$(ONE_THREAD) $(BIN)/python -m tests.benchmarks.agreement

set-up-demo set-up-test set-up-benchmark: set-up-%:
	@bash scripts/set_up.sh $*
