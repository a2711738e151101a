#!/usr/bin/env bash
# Submits one job to Slurm, with a process for each GPU. Two minutes before its time is up it saves,
# and goes back into the queue. The workdir and $EMGJAX_DATA_DIR must be on a shared file system.
# Choose the partition, account and time with Slurm's own SBATCH_* variables.
#
#   launch/slurm.sh [--dry_run] NODES GPUS_PER_NODE COMMAND FLAG...
#   launch/slurm.sh 2 4 train --config=diffhgr:hyser_crossday --workdir=runs/diffhgr
set -euo pipefail
source "$(dirname "$0")/common.sh"
is_count "${1:-}" && is_count "${2:-}" && (($# > 2)) || usage
nodes=$1 gpus=$2
shift 2

# 143 is the status of a job that saved and stopped.
script="#!/usr/bin/env bash
#SBATCH --job-name=emgjax --nodes=$nodes --ntasks-per-node=$gpus --gpus-per-node=$gpus
#SBATCH --requeue --open-mode=append --signal=USR1@120
srun emgjax $(printf '%q ' "$@")--coordinator=auto
status=\$?
if ((status == 143)); then scontrol requeue \"\$SLURM_JOB_ID\"; fi
exit \$status"
if [[ $dry_run ]]; then
  printf "sbatch <<'END'\n%s\nEND\n" "$script"
else
  sbatch <<<"$script"
fi
