# What the runners of conformance suites share. Source it after common.sh.
# shellcheck shell=bash disable=SC2154  # common.sh sets root and build.

bin=$build/bin
# EPSFS_MKFS_OPTIONS and EPSFS_MOUNT_OPTIONS are for runs with, say, tiny zones and a tiny cache.
read -ra mkfs_options <<<"${EPSFS_MKFS_OPTIONS:-}"
# shellcheck disable=SC2034
mount_options=allow_other${EPSFS_MOUNT_OPTIONS:+,$EPSFS_MOUNT_OPTIONS}

# prepare NAME: sets `work`, a folder that is removed on exit, and `results`, which is kept.
prepare() {
  ((EUID == 0)) || die "the suite has to run as root"
  [[ -x $bin/epsfs ]] || die "$bin/epsfs is missing: build it first, with scripts/test"
  results=${EPSFS_RESULTS:-$build/results}/$1
  rm -rf "$results"
  mkdir -p "$results"
  work=$(mktemp --directory --tmpdir="${TMPDIR:-/var/tmp}" "epsfs-$1.XXXXXX")
  chmod 755 "$work"
  volumes=()
  loop_devices=()
  trap clean_up EXIT
}

# make_volume NAME SIZE: makes the image $work/NAME.img, and the mount point $work/NAME.
make_volume() {
  "$bin/mkfs.epsfs" --quiet --size "$2" "${mkfs_options[@]}" "$work/$1.img"
  mkdir "$work/$1"
  volumes+=("$1")
}

# check_volume VOLUME DIR: unmounts it if need be, and runs fsck.
check_volume() {
  if findmnt --mountpoint "$2" >/dev/null; then umount "$2" || return; fi
  "$bin/fsck.epsfs" -n "$1"
}

clean_up() {
  local name device
  for name in "${volumes[@]}"; do umount --lazy --quiet "$work/$name" || true; done
  for device in "${loop_devices[@]}"; do losetup --detach "$device" || true; done
  rm -rf --one-file-system "$work"
}

# compare NAME: holds the tests listed in $results/passed and $results/failed against the list of
# expected failures. It fails on a surprise of either kind, and if no test ran.
compare() {
  local list=$root/tests/conformance/$1.txt expected surprises fixed
  expected=$(awk '!/^#/ && NF { print $1 }' "$list" | sort)
  surprises=$(comm -23 <(sort "$results/failed") <(echo "$expected") | xargs)
  fixed=$(comm -12 <(sort "$results/passed") <(echo "$expected") | xargs)
  echo "$1: $(wc -l <"$results/passed") passed, $(wc -l <"$results/failed") failed;" \
    "details are in $results"
  [[ -z $surprises ]] || echo "Failed, and not listed in $list: $surprises"
  [[ -z $fixed ]] || echo "Passed, but listed in $list: $fixed"
  [[ -z $surprises && -z $fixed ]] && [[ -s $results/passed || -s $results/failed ]]
}
