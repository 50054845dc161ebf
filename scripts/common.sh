# What the scripts share. Source it from bash.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
build=${EPSFS_BUILD_DIR:-$root/build}

die() {
  echo "${0##*/}: $*" >&2
  exit 1
}

# usage ARGUMENT...: shows the comment at the top of the script, and exits.
usage() {
  sed -n '2,/^[^#]/s/^# \?//p' "$0"
  [[ ${1:-} == -h || ${1:-} == --help ]] || exit 2
  exit 0
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "sudo is not installed, so run this as root first: $*"
  fi
}

# install_packages GROUP...: installs what is missing of those groups in scripts/packages.
install_packages() {
  local group package status missing=()
  if ! command -v dpkg-query >/dev/null; then
    echo "${0##*/}: not a Debian system; assuming what $root/scripts/packages lists" >&2
    return
  fi
  for group in "$@"; do
    while read -r package; do
      status=$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) || true
      [[ $status == installed* ]] || missing+=("$package")
    done < <(awk -v group="$group" '$1 == group { for (i = 2; i <= NF; i++) print $i }' \
      "$root/scripts/packages")
  done
  ((${#missing[@]} > 0)) || return 0
  echo "Installing ${missing[*]}"
  as_root apt-get update -qq
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
    -o DPkg::Lock::Timeout=300 "${missing[@]}"
}

# configure [CMAKE_OPTION...]: a build folder that exists keeps its generator and its settings. A
# new one is a unity build, which is the quickest way to compile everything.
configure() {
  local defaults=()
  [[ -e $build/CMakeCache.txt ]] || defaults=(-G Ninja -DCMAKE_UNITY_BUILD=ON)
  cmake -S "$root" -B "$build" --log-level=WARNING "${defaults[@]}" "$@"
}

# compile [TARGET...]
compile() {
  cmake --build "$build" --parallel "$(nproc)" ${1:+--target "$@"}
}
