# What the launch scripts share. With --dry_run as their first argument, they only print.

dry_run=
if [[ ${1:-} == --dry_run ]]; then
  dry_run=1
  shift
fi

run() {
  if [[ $dry_run ]]; then
    printf '%q ' "$@"
    echo
  else
    "$@"
  fi
}

# Prints the comment at the top of the script.
usage() {
  sed -n '2,/^[^#]/s/^# \?//p' "$0" >&2
  exit 2
}

is_count() { [[ ${1:-} =~ ^[1-9][0-9]*$ ]]; }
