# Each target sets up what it needs inside the checkout: see scripts/environment.sh.
RUN := scripts/environment.sh
# Of `make demo`: demo, or tracker.
SCENARIO := demo

.PHONY: demo test bench figures lock clean

demo:
	@$(RUN) scripts/demo.sh $(SCENARIO) results/$(SCENARIO)

test:
	@scripts/browser.sh
	@$(RUN) sh -c 'ruff check . && ruff format --check . && lint-imports --no-logo && mypy && python -m pytest -n 3'

bench:
	@$(RUN) python -m benchmarks $(ONLY)

# Redraws the pictures in docs/images, all but the screenshots.
figures:
	@$(RUN) python scripts/animation.py docs/images/demo.gif
	@$(RUN) hybrid-belief reproduce --out results/paper
	@cp results/paper/*.png docs/images

# Needs uv.
lock:
	cd requirements && uv pip compile --quiet --universal --python-version 3.10 --no-header --no-annotate library.in -o library.txt
	cd requirements && uv pip compile --quiet --universal --python-version 3.10 --no-header --no-annotate --generate-hashes ros.in -o ros.txt

clean:
	rm -rf .venv .workspace
