#!/usr/bin/env bash
# Install the package in each way that users do, and run the demo from outside the checkout.
# Usage: installs.sh VENV, where VENV has the dependencies. The git URL installs the last commit.
source "$(dirname "$0")/common.sh"
copy_source_to source

# The wheel is built from the source distribution, so this also shows that to be complete.
python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
for package in dist/*.whl dist/*.tar.gz "git+file://$checkout"; do
    echo "== $package"
    pip uninstall --quiet --yes gyroless_attitude
    pip install --quiet --no-deps "$package"
    python -c 'import gyroless_attitude as g, sys; assert g.__file__.startswith(sys.prefix), g.__file__'
    observer_node --help
    sim_node --help
    gyroless demo --duration 2 | tee demo.log
    if has_ros; then grep -q 'Started sim_node' demo.log; fi
    test -s gyroless_demo.png
    gyroless simulate --scenario hover --duration 1 --output flight.csv
    gyroless replay flight.csv --config flight.yaml --output out.csv --report report.html
    rm gyroless_demo.png flight.csv flight.yaml out.csv report.html
done
