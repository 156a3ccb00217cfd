#!/bin/bash
# Asks for an account on the consoles of a new machine, if nobody could log in to it otherwise.
# `start` starts a prompt on each console if that is so, `ask` is one such prompt, and `is-needed` only tells.
set -uo pipefail
shopt -s nullglob
export LC_ALL=C
marker=/var/lib/ksbake/account command=$1

has_local_login() {
  local name hash home shell
  while IFS=: read -r name _ _ _ _ home shell; do
    [[ $shell != */nologin && $shell != */false ]] || continue
    hash=$(grep -m 1 "^$name:" /etc/shadow) && [[ ${hash#*:} != [\!*]* ]] && return
    grep -qs '^[^#]' "$home"/.ssh/authorized_keys{,2} && return
  done </etc/passwd
  return 1
}

# Whether accounts or keys may come from elsewhere, or a console logs in by itself. The prompt gives root to anyone at
# the console, so in doubt it is left out.
has_other_login() {
  local files=(/etc/sssd/sssd.con[f] /etc/sssd/conf.d/*.conf /etc/krb5.keyta[b] /etc/nslcd.con[f] /var/lib/systemd/home/*.identity)
  ((${#files[@]} == 0)) || return 0
  grep -qsE -e '--autologin|agetty.* -a ' /dev/null /etc/systemd/system/*getty@*.service.d/*.conf && return
  grep -hsiE '^\s*(TrustedUserCAKeys|AuthorizedKeys(Command|File))\s' /etc/ssh/sshd_config /etc/ssh/sshd_config.d/*.conf |
    grep -vE 'userdbctl|^\s*\w+(\s+(none|(%h/)?\.ssh/authorized_keys2?))+\s*$' >/dev/null
}

is_needed() {
  ! has_local_login && ! has_other_login
}

# Ends the job if someone can log in, and gives the consoles back to their gettys.
finish_if_possible() {
  ! is_needed || return 0
  rm -f "$marker"
  sync -f /etc /var/lib/ksbake
  [[ $command != ask ]] || { systemctl start --no-block getty.target && systemctl stop --no-block 'ksbake-account@*'; }
  exit
}

start_prompts() {
  local console consoles units=()
  read -ra consoles </sys/class/tty/console/active
  [[ ! -e /dev/tty1 ]] || consoles+=(tty1)
  for console in "${consoles[@]}"; do
    [[ $console == tty0 ]] || units+=("ksbake-account@$console.service")
  done
  systemctl start --no-block "${units[@]}"
}

# Whether $1 can be the name of a new user, or is that of root or of an ordinary user.
is_usable_name() {
  local uid
  [[ $1 =~ ^[a-z_][a-z0-9_.-]{0,31}$ ]] || return
  uid=$(id -u "$1" 2>/dev/null) || return 0
  ((uid == 0 || uid >= 1000 && uid < 60000))
}

make_account() {
  local name=$1 password=$2 group=wheel
  id "$name" &>/dev/null || useradd --create-home --shell /bin/bash "$name" || return
  if [[ $name != root ]] && command -v sudo >/dev/null; then
    ! getent group sudo >/dev/null || group=sudo
    usermod --append --groups "$group" "$name" || return
  elif [[ $name != root ]]; then
    echo 'sudo is not installed, so root gets the same password, for su.'
    chpasswd <<<"root:$password" || return
  fi
  chpasswd <<<"$name:$password"
}

ask() {
  local name password again
  printf '\nNobody can log in to this machine yet. Make an account for its administrator.\n'
  IFS= read -rp 'User name: ' name || exit
  finish_if_possible
  is_usable_name "$name" ||
    { echo "Use small letters, digits, '-', '_' and '.', start with a letter, and take no system account's name." && return; }
  IFS= read -rsp 'Password: ' password && echo && IFS= read -rsp 'Password again: ' again && echo || exit
  finish_if_possible
  [[ -n $password && $password == "$again" ]] || { echo 'Type the same password twice. It may not be empty.' && return; }
  make_account "$name" "$password" || return
  finish_if_possible
}

case $command in
  start) finish_if_possible && start_prompts ;;
  ask) while true; do ask; done ;;
  is-needed) is_needed ;;
esac
