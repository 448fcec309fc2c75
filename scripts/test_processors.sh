#!/usr/bin/env bash
# Runs the golden files and round trips on emulated processors: ARM64, and x86-64 without AVX2.
#
# For Debian or Ubuntu on x86-64, after `make kernels` and
#     apt-get install qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
# It downloads an ARM64 Python into WORK, and installs nothing on the system.
set -euo pipefail
cd "$(dirname "$0")/.."
PYTHON=${PYTHON:-python3}
WORK=$(realpath -m "${WORK:-build/arm64}")
TESTS=(-m pytest -q -p no:cacheprovider tests/test_golden.py tests/test_conformance.py
    -W ignore::pytest.PytestUnknownMarkWarning
    -k "golden_files_decode or (check_arrays and (fast or balanced or max))")
export OPENBLAS_NUM_THREADS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1

fetch_python() {
    mkdir -p "$WORK"/{state/lists/partial,cache/archives/partial,root}
    touch "$WORK/state/status"
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o "Dir::State=$WORK/state" -o "Dir::State::status=$WORK/state/status"
        -o "Dir::Cache=$WORK/cache" -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" install --yes --download-only --no-install-recommends python3 libstdc++6
    for package in "$WORK"/cache/archives/*.deb; do
        dpkg-deb --extract "$package" "$WORK/root"
    done
    [ -e "$WORK/root/lib" ] || ln -s usr/lib "$WORK/root/lib"
    local version
    version=$(basename "$(readlink "$WORK/root/usr/bin/python3")")
    # No numba: whatever the library lacks makes a test fail.
    "$PYTHON" -m pip install --quiet --no-compile --target "$WORK/packages" --only-binary :all: \
        --python-version "${version#python}" \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        numpy pillow pytest rich xxhash zstandard
}

echo "== ARM64"
[ -d "$WORK/packages" ] || fetch_python
CC=aarch64-linux-gnu-gcc "$PYTHON" -m scripts.build_kernels \
    --target aarch64-unknown-linux-gnu --output "$WORK/kernels.so"
arm64() {
    LPX_LIBRARY="$WORK/kernels.so" PYTHONPATH="$WORK/packages" \
        qemu-aarch64 -cpu cortex-a53 -L "$WORK/root" "$WORK/root/usr/bin/python3" "$@"
}
arm64 -m pil_lossless --version
arm64 "${TESTS[@]}"

echo "== x86-64 without AVX"
old_x86() { qemu-x86_64 -cpu Nehalem "$("$PYTHON" -c 'import sys; print(sys.executable)')" "$@"; }
status=$(old_x86 -m pil_lossless --version)
echo "$status"
[[ $status == *"precompiled for baseline"* ]]
old_x86 "${TESTS[@]}"
