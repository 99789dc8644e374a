# Each target sets up what it needs inside the checkout: see scripts/environment.sh.
RUN := scripts/environment.sh
# Of `make demo`: demo, or tracker.
SCENARIO := demo
DESK := $(HYBRID_BELIEF_DATA)/detections/tum_fr2_desk/bag

.PHONY: demo test site test-long scoreboard robots floors bench figures lock clean

demo:
	@$(RUN) scripts/demo.sh $(SCENARIO) results/$(SCENARIO)

test:
	@scripts/browser.sh & browser=$$!; $(RUN) true && wait $$browser
	@$(RUN) sh -c 'ruff check . && ruff format --check . && lint-imports --no-logo && mypy && mkdocs build --strict --quiet && python -m pytest -n 3 --dist worksteal'

site:
	@$(RUN) mkdocs build --strict

test-long:
	@$(RUN) python -m pytest -n 2 --dist worksteal -m long

# Needs the recordings in HYBRID_BELIEF_DATA. ONLY=--quick is the part that CI runs.
scoreboard:
	@$(RUN) python -m benchmarks.scoreboard $(ONLY)

robots:
	@$(RUN) python -m benchmarks.robots

# Needs Python 3.10.
floors:
	@scripts/floors.sh

bench:
	@$(RUN) python -m benchmarks $(ONLY)

# Redraws the pictures in docs/images, all but the screenshots.
figures:
	@$(RUN) python scripts/animation.py docs/images/demo.gif
	@$(RUN) hybrid-belief reproduce --out results/paper
	@cp results/paper/*.png docs/images
ifdef HYBRID_BELIEF_DATA
	@$(RUN) hybrid-belief configure $(DESK) --out results/desk.yaml > /dev/null
	@$(RUN) python scripts/desk.py $(DESK) results/desk.yaml docs/images/tracks.png
endif

# Needs uv.
lock:
	cd requirements && uv pip compile --quiet --universal --python-version 3.10 --no-header --no-annotate library.in -o library.txt
	cd requirements && uv pip compile --quiet --universal --python-version 3.10 --no-header --no-annotate --generate-hashes ros.in -o ros.txt

clean:
	rm -rf .venv .workspace
