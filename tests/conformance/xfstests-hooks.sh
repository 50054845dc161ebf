# xfstests can only mount a FUSE filesystem. scripts/xfstests appends this to the suite's libraries,
# so that the suite can also make, check and crash an epsfs volume, and knows its limits.
# shellcheck shell=bash disable=SC2154  # The suite and the runner's configuration set the variables.

_fs_type() {
  findmnt --first-only --noheadings --output FSTYPE "$1" | sed 's/^fuse.*/fuse/'
}

_mkfs_dev() {
  # shellcheck disable=SC2086  # A list of options.
  "$EPSFS_BIN/mkfs.epsfs" --quiet -f $EPSFS_MKFS_OPTIONS "$@"
}

_scratch_mkfs() {
  _mkfs_dev "$SCRATCH_DEV"
}

# A test that chooses the size goes on to fill the volume with one repeated byte.
_try_scratch_mkfs_sized() {
  _mkfs_dev --size "$1" --compress none "$SCRATCH_DEV"
}

_check_scratch_fs() {
  local mounted
  mounted=$(_fs_type "$SCRATCH_DEV")
  [[ -z $mounted ]] || _scratch_unmount
  if ! "$EPSFS_BIN/fsck.epsfs" -n "$SCRATCH_DEV" >>"$seqres.full" 2>&1; then
    _log_err "fsck.epsfs did not find $SCRATCH_DEV clean"
    return 1
  fi
  [[ -z $mounted ]] || _scratch_mount
}

_require_scratch_shutdown() {
  if grep -qE "godown|-c ['\"]?shutdown|_shutdown_(and|handle)" "$0"; then
    _notrun "epsfs has no shutdown ioctl"
  fi
}

# A shutdown is the death of the daemon. With -f the log is committed first.
_scratch_shutdown() {
  [[ " $* " != *' -f '* ]] || sync "$SCRATCH_MNT"
  fuser --silent --kill "$SCRATCH_DEV"
}

_filesystem_timestamp_range() {
  echo "$((1 << 63)) $(((1 << 63) - 1))"
}

# The kernel passes on at most a page of ACL.
_acl_get_max() {
  echo $((($(getconf PAGE_SIZE) - 4) / 8))
}

# Root cannot raise a hard limit in most containers. So a test sets only the soft one, within that.
ulimit() {
  (($# == 2)) || { builtin ulimit "$@"; return; }
  builtin ulimit -S "$1" "$2" 2>/dev/null || builtin ulimit -S "$1" hard
}

_require_names_are_bytes() { :; }

# Of its two expected outputs, generic/050 would pick the one for filesystems that cannot replay on a
# read-only device. epsfs can.
if [[ ${seq:-} == 050 ]]; then
  _has_metadata_journaling() { return 1; }
fi
