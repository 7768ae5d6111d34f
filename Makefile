# Every target makes its own environment in .venv. Needs Python 3.11+ and a C++20 compiler.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
BUILD_TOOLS := scikit-build-core pybind11 pythran libboost-headers cmeel-eigen cmake ninja
CPP_SOURCES := $(shell find cpp bench examples -name '*.cpp' -o -name '*.hpp')
SOURCES := $(shell find python cmake -type f -not -name '*.pyc') $(CPP_SOURCES) CMakeLists.txt pyproject.toml
OLDEST_TESTS := closed_form/test_reference law/test_properties compartments/test_chaos \
	compartments/test_compartment_laws fitting/test_fit_likelihood
REFERENCE_TESTS := closed_form/test_reference.py compartments/test_chaos.py::test_reference \
	compartments/test_compartment_laws.py::test_reference stochastic/test_stochastic.py::test_reference
SANITIZERS ?= address,undefined
CLANG ?= clang++
CLANG_BUILD := build/$(notdir $(CLANG))
CONDA ?= micromamba
CONDA_CREATE := $(CONDA) create --yes --quiet --override-channels --channel conda-forge --prefix
MACHINE := $(shell uname -m)
TOOLCHAIN := build/manylinux/toolchain
CONDA_CXX := $(TOOLCHAIN)/bin/$(MACHINE)-conda-linux-gnu-g++
export PATH := $(abspath $(BIN)):$(PATH)

# Builds a wheel into the folder $(2). The build folder $(1) is kept, so only what changed is compiled
# again. $(3) holds CMake definitions.
define build_wheel
rm -rf $(2)
$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --no-build-isolation \
	--config-settings=build-dir=$(1) $(3:%=--config-settings=cmake.define.%) --wheel-dir $(2) .
endef

# Runs the reference cases on the wheel in $(1)/dist, in an environment of its own.
define test_references
$(PYTHON) -m venv $(1)/venv
$(1)/venv/$(PIP:$(VENV)/%=%) --force-reinstall --no-deps $(1)/dist/*.whl
$(1)/venv/$(PIP:$(VENV)/%=%) $(1)/dist/*.whl pytest hypothesis mpmath
$(1)/venv/bin/python -m pytest -q $(REFERENCE_TESTS:%=tests/%)
endef

.PHONY: demo test audit audit-calibration test-oldest test-cpp test-sanitized test-package lint bench bench-cpp docs clean
.PHONY: test-clang test-arm test-manylinux lint-workflows

demo: $(VENV)/installed
	$(BIN)/epiuq demo smoking --out demo

test: $(VENV)/installed
	$(BIN)/python -m pytest -q

# On the oldest NumPy and SciPy that pyproject.toml admits, without any optional package.
test-oldest: $(VENV)/installed
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/$(PIP:$(VENV)/%=%) 'numpy==1.26.*' 'scipy==1.13.*' 'tqdm==4.60.*' pytest hypothesis \
		build/dist/*.whl
	build/oldest/bin/python -m pytest -q $(OLDEST_TESTS:%=tests/%.py)

# Judges the error estimates on random problems. Options go in AUDIT, as in AUDIT='--seed 7'.
audit: $(VENV)/installed
	cd tests && $(abspath $(BIN))/python -m audit $(AUDIT)

audit-calibration: $(VENV)/installed
	cd tests && $(abspath $(BIN))/python -m audit.calibration

# Needs doctest (Debian: doctest-dev). It links the objects that were built for the wheel.
test-cpp: $(VENV)/installed
	$(BIN)/cmake -S . -B build/wheel -DEPIUQ_TESTS=ON
	$(BIN)/cmake --build build/wheel --target epiuq_tests
	$(BIN)/ctest --test-dir build/wheel --output-on-failure --parallel 2
	$(BIN)/python tests/saved/programs/write.py build/programs
	EPIUQ_SAVED=build/programs build/wheel/cpp/tests/epiuq_tests --source-file='*api_load_test*'

# Unoptimised, which builds fastest. For races: make test-sanitized SANITIZERS=thread
test-sanitized: $(VENV)/tools
	$(BIN)/cmake -S . -B build/sanitized -G Ninja -DEPIUQ_TESTS=ON -DCMAKE_BUILD_TYPE=None \
		-DCMAKE_UNITY_BUILD=ON -DEPIUQ_KERNEL_OPTIMISATION=-O0 \
		-DCMAKE_CXX_FLAGS="-fsanitize=$(SANITIZERS) -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS" \
		-DPython_EXECUTABLE="$(abspath $(BIN))/python"
	$(BIN)/cmake --build build/sanitized --target epiuq_tests
	$(BIN)/ctest --test-dir build/sanitized --output-on-failure --parallel 2

# Installs the CMake package, and builds and runs a program that knows nothing else.
test-package: $(VENV)/installed
	rm -rf build/package build/outside
	$(BIN)/cmake --install build/wheel --component cpp --prefix "$(abspath build/package)"
	$(BIN)/cmake -S examples/cpp -B build/outside -G Ninja -DCMAKE_PREFIX_PATH="$(abspath build/package)"
	$(BIN)/cmake --build build/outside
	build/outside/outbreak
	$(BIN)/python examples/cpp/lockdown.py build/outside/lockdown.json
	build/outside/forecast build/outside/lockdown.json

# Needs Clang 16 or later, libc++ and doctest. To name the compiler: make test-clang CLANG=clang++-16
# GNU extensions and missing standard headers are errors here, as they would be with MSVC.
test-clang: export CXX = $(CLANG)
test-clang: export CXXFLAGS = -stdlib=libc++ -pedantic-errors -D_LIBCPP_REMOVE_TRANSITIVE_INCLUDES
test-clang: $(VENV)/tools
	$(call build_wheel,$(CLANG_BUILD),$(CLANG_BUILD)/dist,EPIUQ_TESTS=ON)
	$(BIN)/ctest --test-dir $(CLANG_BUILD) --output-on-failure
	$(call test_references,$(CLANG_BUILD))

# Needs a cross compiler, QEMU and doctest (Debian: g++-aarch64-linux-gnu qemu-user doctest-dev).
test-arm: $(VENV)/tools
	$(BIN)/cmake -S . -B build/arm -G Ninja --toolchain cmake/aarch64-linux-gnu.cmake -DEPIUQ_TESTS=ON \
		-DCMAKE_UNITY_BUILD=ON -DPython_EXECUTABLE="$(abspath $(BIN))/python"
	$(BIN)/cmake --build build/arm --target epiuq_tests
	$(BIN)/ctest --test-dir build/arm --output-on-failure

# Leaves a wheel for glibc 2.28 and later in build/manylinux/dist. Needs micromamba, mamba or conda.
# Such systems have too old a C++ library, so the module holds a private one. The unwinder, libgcc,
# stays shared, as pybind11 passes exceptions between modules. The compiler adds its own folder to
# the module's search path, which CMake takes out again.
test-manylinux: export CXX = $(abspath $(CONDA_CXX))
test-manylinux: export LDFLAGS = -static-libstdc++ -Wl,--exclude-libs,ALL
test-manylinux: $(VENV)/tools $(CONDA_CXX)
	$(PIP) auditwheel patchelf
	$(call build_wheel,build/manylinux,build/manylinux/unchecked,\
		CMAKE_BUILD_RPATH=$(abspath $(TOOLCHAIN))/lib CMAKE_INSTALL_REMOVE_ENVIRONMENT_RPATH=ON)
	rm -rf build/manylinux/dist
	$(BIN)/auditwheel repair --plat manylinux_2_28_$(MACHINE) --only-plat \
		--wheel-dir build/manylinux/dist build/manylinux/unchecked/*.whl
	$(call test_references,build/manylinux)

# Needs doctest and Google Benchmark, for their headers.
lint: $(VENV)/installed $(VENV)/linters build/dev/build.ninja
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache
	$(BIN)/python .ci/layers.py
	$(BIN)/clang-format --dry-run --Werror $(CPP_SOURCES)
	$(BIN)/python .ci/tidy.py build/dev

# Needs micromamba, mamba or conda.
lint-workflows: build/actionlint/bin/actionlint
	$< -shellcheck build/actionlint/bin/shellcheck .github/workflows/*.yml

# Options go in BENCH: names, as in BENCH='smoking published:ages', and --record to renew the manual.
bench: $(VENV)/installed
	$(PIP) chaospy emcee numba openturns
	$(BIN)/python bench/run.py $(BENCH)

# Needs Google Benchmark (Debian: libbenchmark-dev).
bench-cpp: $(VENV)/installed
	$(BIN)/cmake -S . -B build/wheel -DEPIUQ_BENCHMARKS=ON
	$(BIN)/cmake --build build/wheel --target epiuq_benchmarks epiuq_rvt_methods epiuq_seir_path
	build/wheel/bench/cpp/epiuq_benchmarks
	build/wheel/bench/cpp/epiuq_rvt_methods
	build/wheel/bench/cpp/epiuq_seir_path

# The site is in build/docs. A clean build is the only one that repeats every warning.
docs: $(VENV)/installed
	$(PIP) "$$(echo build/dist/*.whl)[docs]"
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

clean:
	rm -rf $(VENV) build demo

$(VENV)/tools:
	$(PYTHON) -m venv $(VENV)
	$(PIP) $(BUILD_TOOLS)
	touch $@

$(VENV)/linters: $(VENV)/tools
	$(PIP) 'ruff==0.17.*' 'mypy==2.5.*' 'import-linter>=2.18,<3' types-tqdm pandas-stubs types-openpyxl 'clang-format==23.*' 'clang-tidy==23.*'
	touch $@

$(VENV)/installed: $(VENV)/tools $(SOURCES)
	@echo "Building epiuq; the first time takes a few minutes."
	$(call build_wheel,build/wheel,build/dist)
	$(PIP) --force-reinstall --no-deps build/dist/*.whl
	$(PIP) "$$(echo build/dist/*.whl)[test]"
	touch $@

$(CONDA_CXX):
	$(CONDA_CREATE) "$(abspath $(TOOLCHAIN))" gxx=14 sysroot_linux-$(MACHINE:x86_64=64)=2.28

build/actionlint/bin/actionlint:
	$(CONDA_CREATE) "$(abspath build/actionlint)" actionlint shellcheck

# Only configured, for clang-tidy, which cannot read another compiler's precompiled headers.
build/dev/build.ninja: $(VENV)/tools $(CPP_SOURCES)
	$(BIN)/cmake -S . -B build/dev -G Ninja -DEPIUQ_TESTS=ON -DEPIUQ_BENCHMARKS=ON -DEPIUQ_PYTHON=ON \
		-DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON \
		-DPython_EXECUTABLE="$(abspath $(BIN))/python" \
		-Dpybind11_DIR="$$($(BIN)/python -m pybind11 --cmakedir)"
