#!/usr/bin/env bash
# Runs one job as several processes on this machine, each with several CPU devices. That takes the
# path of a multi-host job, so a config can be tried on a laptop first.
#
#   launch/local.sh [--dry_run] PROCESSES DEVICES COMMAND FLAG...
#   launch/local.sh 2 2 train --config=supervised:simulated:smoke --workdir=runs/sharded
set -euo pipefail
source "$(dirname "$0")/common.sh"
is_count "${1:-}" && is_count "${2:-}" && (($# > 2)) || usage
processes=$1 devices=$2
shift 2

port=${PORT:-$((20000 + RANDOM % 10000))}
jobs=()
for ((id = 0; id < processes; id++)); do
  command=(env JAX_PLATFORMS=cpu "JAX_NUM_CPU_DEVICES=$devices" emgjax "$@"
    "--coordinator=127.0.0.1:$port" "--num_processes=$processes" "--process_id=$id")
  if [[ $dry_run ]]; then
    run "${command[@]}"
  else
    "${command[@]}" &
    jobs+=($!)
  fi
done

# When one fails or this script is stopped, the others save and end too.
stop() { kill -TERM "${jobs[@]}" 2>/dev/null || true; }
trap stop INT TERM
status=0
for _ in "${jobs[@]}"; do
  wait -n || { status=$? && stop; }
done
wait
exit "$status"
