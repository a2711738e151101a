#!/usr/bin/env bash
# Runs one job on every worker of an existing TPU VM. Each needs emgjax with its extra `tpu`, in the
# environment that --venv names, from the worker's home folder. Each VARIABLE is set there. Keep the
# workdir and the data in a bucket, and after a pre-emption run this again.
#
#   launch/tpu.sh [--dry_run] NAME ZONE [--venv=FOLDER] [VARIABLE=VALUE...] COMMAND FLAG...
#   launch/tpu.sh my-tpu us-central2-b --venv=.venv EMGJAX_DATA_DIR=gs://bucket/data \
#     train --config=sasg_da:db2_sasg_da --workdir=gs://bucket/db2
set -euo pipefail
source "$(dirname "$0")/common.sh"
(($# > 2)) || usage
name=$1 zone=$2 setup=
shift 2

while [[ ${1:-} =~ ^(--venv|[A-Za-z_][A-Za-z0-9_]*)= ]]; do
  if [[ $1 == --venv=* ]]; then
    venv=${1#--venv=}
    setup+="source $(printf '%q' "${venv#\~/}/bin/activate") && "
  else
    setup+="export $(printf '%q' "$1") && "
  fi
  shift
done
(($#)) || usage

run gcloud compute tpus tpu-vm ssh "$name" "--zone=$zone" --worker=all \
  "--command=${setup}exec emgjax $(printf '%q ' "$@")--coordinator=auto"
