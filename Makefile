# Everything for a machine with no ROS. It needs Python 3.10+ and a C++ compiler.
PYTHON ?= python3
VENV ?= .venv
DISTRO ?= kilted
DEMO_FLAGS ?=
TEST_FLAGS ?=

QUICK := $(addprefix test/,model geometry radio advice verification files views deployment web robot) \
  test/synthesis/greedy test/synthesis/network -k "not (test_state_machine or test_reanchoring or test_page or test_cuts)"
PREFIX := $(abspath $(VENV))
STAMPS := $(VENV)/stamps
PIP := $(PREFIX)/bin/python -m pip --disable-pip-version-check
SITE := $(VENV)/lib/python*/site-packages

# A sourced ROS install, or another environment of ROS wheels, must not leak into this one.
unexport PYTHONPATH LD_LIBRARY_PATH CMAKE_PREFIX_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
export AMENT_PREFIX_PATH := $(PREFIX)
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST

# $(call logged,NAME,COMMAND): run quietly, and show the end of the output on failure.
logged = @mkdir -p $(STAMPS); { $(2); } > $(STAMPS)/$(1).log 2>&1 \
	|| { tail -n 40 $(STAMPS)/$(1).log; exit 1; }

# $(call cmake,SOURCE,NAME,INSTALL PREFIX,FLAGS)
cmake = export PATH="$(PREFIX)/bin:$$PATH" \
	&& cmake -S $(1) -B $(PREFIX)/build/$(2) -G Ninja -Wno-dev -DBUILD_TESTING=OFF $(4) \
	  -DCMAKE_PREFIX_PATH=$(PREFIX) -DCMAKE_INSTALL_PREFIX=$(3) \
	  -DPython3_EXECUTABLE=$(PREFIX)/bin/python \
	&& cmake --build $(PREFIX)/build/$(2) --target install

.PHONY: setup demo test quick oldest lint clean
.NOTPARALLEL:

setup: $(STAMPS)/messages
	@echo "Compiling the solver (half a minute the first time)"
	@$(PREFIX)/bin/python -c "from netsynth_ros.deployment.mission.task_execution import warm_up; warm_up()"

demo: setup
	$(VENV)/bin/netsynth demo -o out/demo $(DEMO_FLAGS)

test: setup $(STAMPS)/test $(STAMPS)/nav2_stand_in
	$(VENV)/bin/python -m pytest $(TEST_FLAGS)

quick: $(STAMPS)/test
	$(VENV)/bin/python -m pytest -q $(QUICK) $(TEST_FLAGS)

# The library with the oldest dependencies that it states, in a folder of its own. Python 3.10 or 3.11.
oldest:
	@echo "Installing the oldest dependencies into $(VENV)-oldest"
	$(call logged,oldest,$(PYTHON) -m venv $(VENV)-oldest \
	  && $(VENV)-oldest/bin/pip install pytest $$(sed 's/>=/==/' requirements/core.txt))
	$(VENV)-oldest/bin/python -m pytest -q --disable-warnings -k "not page" \
	  $(addprefix test/,model geometry radio advice verification files views cli/test_commands.py \
	  deployment/map_tracking synthesis/baseline synthesis/smc/solver/test_convex.py \
	  synthesis/annealing/test_centring.py)

lint: $(STAMPS)/test
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

clean:
	rm -rf $(VENV) $(VENV)-oldest build dist out *.egg-info

$(STAMPS)/packages: setup.py requirements/core.txt requirements/web.txt requirements/ros-$(DISTRO).txt
	@echo "Installing the dependencies and the ROS 2 wheels into $(VENV)"
	@test -x $(VENV)/bin/pip || $(PYTHON) -m venv $(VENV)
	$(call logged,packages,$(PIP) install --prefer-binary -r requirements/ros-$(DISTRO).txt \
	  -r requirements/web.txt -e .)
	@echo "$(CURDIR)" > "$$(echo $(SITE))/netsynth_checkout.pth"
	@touch $@

# With no __init__.py beside the messages, Python takes the checkout and adds them to it.
$(STAMPS)/messages: $(STAMPS)/packages CMakeLists.txt package.xml \
		$(wildcard msg/* srv/* scripts/* launch/*.py config/* config/presets/*)
	@echo "Building the messages and the nodes"
	$(call logged,messages,$(call cmake,.,netsynth_ros,$(PREFIX),-DNETSYNTH_INSTALL_PYTHON=OFF))
	@rm -rf $(SITE)/netsynth_ros/__init__.py $(SITE)/netsynth_ros-*.egg-info
	@touch $@

$(STAMPS)/test: $(STAMPS)/packages requirements/test.txt
	@echo "Installing the test tools"
	$(call logged,test,$(PIP) install -r requirements/test.txt)
	@touch $@

$(STAMPS)/nav2_stand_in: $(STAMPS)/packages $(wildcard test/ros/nav2_stand_in/action/*)
	@echo "Building a stand-in for Nav2's action type"
	$(call logged,nav2,$(call cmake,test/ros/nav2_stand_in,nav2,$(PREFIX)/nav2_stand_in))
	@touch $@
