#!/usr/bin/env bash
# Runs the experiments of a paper's main table at its published size, and compares their variants.
# That takes accelerators, and data sets that `emgjax prepare` has fetched. Further flags go to
# `emgjax train`. $LAUNCH may name a launcher that waits, such as "launch/local.sh 2 2".
#
#   launch/reproduce.sh [--dry_run] rtcan|sasg_da|diffhgr|emg_adapt|virtual_imu FOLDER [FLAG...]
set -euo pipefail
source "$(dirname "$0")/common.sh"
(($# > 1)) || usage
paper=$1 folder=$2
extra=("${@:3}")
read -ra launch <<<"${LAUNCH:-emgjax}"

# train NAME METHOD:TASK FLAG...
train() { run "${launch[@]}" train "--config=$2" "--workdir=$folder/$1" "${@:3}" "${extra[@]}"; }
# compare OUTPUT NAME...
compare() {
  local names=("${@:2}")
  run emgjax compare "${names[@]/#/$folder/}" "--output=$folder/$1-comparison"
}

case $paper in
  rtcan) # Table 3
    train rtcan rtcan:db1_rtcan --config.with_lda=true
    compare rtcan rtcan
    ;;
  sasg_da) # Tables 2 to 4
    arms=sass,jitter_scale,upsample,freq_mask,freq_mix,rim,dominant_shuffle,mixup
    for db in db7 db4 db2; do
      train $db sasg_da:${db}_sasg_da "--config.arms=$arms" --config.backbones=tdct,stcnet
      compare $db $db
    done
    ;;
  diffhgr) # Figures 5 and 6, and Table 4
    for task in hyser_intrasession hyser_crossday; do
      train $task diffhgr:$task --config.arms=diffhgr,ae_only,diff_only,real_only
      for model in cnnam vit_mdhgr; do
        train $task-$model supervised:$task --config.classifier.model=$model
      done
      compare $task $task $task-cnnam $task-vit_mdhgr
    done
    ;;
  emg_adapt) # Tables 2 and 3
    for task in db{1..5}_emg_adapt{,_crossuser}; do
      train $task emg_adapt:$task
      compare $task $task
    done
    ;;
  virtual_imu) # Figure 7
    for task in db{2,3,5,7}_virtual_imu{1,2}; do
      train $task virtual_imu:$task
      compare $task $task
    done
    ;;
  *) usage ;;
esac
