#!/usr/bin/env bash
# On a machine with an NVIDIA GPU: installs, compares CUDA with the CPU, and times both.
set -euo pipefail
cd "$(dirname "$0")/.."

make .venv/installed
.venv/bin/surrogate check port-ammonia --device cuda  # stops here if there is no GPU
.venv/bin/pytest -rs tests/solver/test_devices.py
.venv/bin/python benchmarks/speed.py devices
