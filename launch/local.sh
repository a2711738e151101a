#!/usr/bin/env bash
# Runs `emgjax train` with the CPU split into several devices. That takes the sharded path of a
# multi-GPU job, so a config can be tried on a laptop first. It is slower than one CPU device.
#
#   launch/local.sh 4 --config=supervised:simulated:smoke --workdir=runs/sharded
set -euo pipefail

if [[ ! ${1:-} =~ ^[1-9][0-9]*$ ]]; then
  echo "Usage: $0 DEVICES TRAIN_FLAG..." >&2
  exit 2
fi
JAX_PLATFORMS=cpu JAX_NUM_CPU_DEVICES=$1 exec emgjax train "${@:2}"
