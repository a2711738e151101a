#!/usr/bin/env bash
# Submits one job to Slurm, with a process on each node that has all of its GPUs. Two minutes before
# its time is up it saves, and goes back into the queue. The workdir must be on a shared file system
# or at a gs:// address. $CPUS and $MEMORY are a node's: by default 8 CPUs and 16G for each GPU.
# Choose the partition, account and time with Slurm's own SBATCH_* variables.
#
#   launch/slurm.sh [--dry_run] NODES GPUS_PER_NODE COMMAND FLAG...
#   launch/slurm.sh 2 4 train --config=diffhgr:hyser_crossday --workdir=runs/diffhgr
set -euo pipefail
source "$(dirname "$0")/common.sh"
is_count "${1:-}" && is_count "${2:-}" && (($# > 2)) || usage
nodes=$1 gpus=$2
shift 2
cpus=${CPUS:-$((8 * gpus))} memory=${MEMORY:-$((16 * gpus))G}
is_count "$cpus" && is_count "${memory%[MGT]}" || usage

# srun does not take the CPUs from sbatch in all versions. 143 is a job that saved and stopped.
script="#!/usr/bin/env bash
#SBATCH --job-name=emgjax --nodes=$nodes --ntasks-per-node=1 --gpus-per-node=$gpus
#SBATCH --cpus-per-task=$cpus --mem=$memory
#SBATCH --requeue --open-mode=append --signal=USR1@120
srun --cpus-per-task=$cpus emgjax $(printf '%q ' "$@")--coordinator=auto
status=\$?
if ((status == 143)); then scontrol requeue \"\$SLURM_JOB_ID\"; fi
exit \$status"
if [[ $dry_run ]]; then
  printf "sbatch <<'END'\n%s\nEND\n" "$script"
else
  sbatch <<<"$script"
fi
