# Completion for bash. It takes commands and options from the program's own help.
# shellcheck shell=bash

_epsfs() {
  local program=("$1") word=$2 before=$3 choices='' lead=''
  if [[ $1 != *.epsfs ]]; then
    if ((COMP_CWORD == 1)) || [[ $before == help ]]; then
      choices="$("$1" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p') help --help --version"
    fi
    program+=("${COMP_WORDS[1]}")
    if [[ ${COMP_WORDS[1]} == snapshot ]]; then
      ((COMP_CWORD != 2)) || choices='create delete diff list rollback'
      program+=("${COMP_WORDS[2]}")
    fi
  fi
  if [[ -n $choices ]]; then
    :
  elif [[ $before == --compress ]]; then
    choices='lz4 zstd none'
  elif [[ $before == -o || $before == --options ]]; then
    choices='allow_other cache= commit= discard fsname= noatime nodev noexec nosuid nosymfollow remount ro rw sync takeover'
    lead=${word%"${word##*,}"}
    compopt -o nospace 2>/dev/null
  elif [[ $word == -* ]]; then
    choices=$("${program[@]}" --help 2>/dev/null |
      sed -n '/^Options:/,/^$/s/^.\{6\}\(--[a-z-]*\).*/\1/p')
  fi
  mapfile -t COMPREPLY < <(compgen -P "$lead" -W "$choices" -- "${word#"$lead"}")
}

complete -o default -F _epsfs epsfs mkfs.epsfs mount.epsfs fsck.epsfs
