#!/usr/bin/env bash
# Runs one job on every worker of an existing TPU VM. Each needs emgjax with its extra `tpu`, and
# one file system mounted for the workdir and the data. After a pre-emption, run it again.
#
#   launch/tpu.sh [--dry_run] NAME ZONE COMMAND FLAG...
#   launch/tpu.sh my-tpu us-central2-b train --config=sasg_da:db2_sasg_da --workdir=/mnt/runs/db2
set -euo pipefail
source "$(dirname "$0")/common.sh"
(($# > 2)) || usage

run gcloud compute tpus tpu-vm ssh "$1" "--zone=$2" --worker=all \
  "--command=emgjax $(printf '%q ' "${@:3}")--coordinator=auto"
