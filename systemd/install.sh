#!/usr/bin/env bash
# Installs or upgrades cfbmon as a service. The configuration and the data are kept.
set -euo pipefail
umask 022

usage="usage: sudo systemd/install.sh [--wheels DIR] [--root DIR]
  --wheels DIR  install from this folder (see 'make wheels'), with no network
  --root DIR    install under this folder, and start nothing"
fail() { echo "install.sh: $1" >&2; exit "${2:-1}"; }

here=$(cd "$(dirname "$0")" && pwd)
root='' wheels='' python=${PYTHON:-$(command -v python3.15 || echo /usr/bin/python3)}
while [ $# -gt 0 ]; do
    case $1 in
        --root) [ -n "${2:-}" ] || fail "$usage" 2; root=$(realpath -m "$2"); root=${root%/}; shift ;;
        --wheels) [ -d "${2:-}" ] || fail "--wheels needs a folder" 2; wheels=$2; shift ;;
        -h | --help) echo "$usage"; exit ;;
        *) fail "$usage" 2 ;;
    esac
    shift
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root; run it with sudo"
[ -n "$root" ] || [ -d /run/systemd/system ] || fail "systemd does not run here; try --root DIR"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 15))' ||
    fail "this needs Python 3.15 or later; name one with PYTHON=..."
"$python" -c 'import ensurepip' 2>/dev/null ||
    fail "Python's venv is missing; run: sudo apt install python3-venv"

# The new version gets an environment of its own, so a failed upgrade leaves the old one running.
home=$root/opt/cfbmon config=$root/etc/cfbmon/rig.toml
mkdir -p "$home"
new=$(mktemp -d "$home/env-XXXXXX")
trap 'rm -rf "$new"' EXIT
chmod 755 "$new"
"$python" -m venv "$new"
pip=("$new/bin/python" -m pip install --quiet --disable-pip-version-check --only-binary :all:)
if [ -n "$wheels" ]; then
    "${pip[@]}" --no-index --find-links "$wheels" 'cfbmon[forward,report]'
else
    "${pip[@]}" "$(dirname "$here")[forward,report]"
fi || fail "pip failed, and nothing was changed; this needs a 64-bit system, and a network or --wheels"
# pip's launcher holds an absolute path, which would be wrong for an image made with --root.
cat >"$new/bin/cfbmon" <<'LAUNCHER'
#!/bin/sh
exec "$(dirname "$(readlink -f "$0")")/python" -P -m agent.cli "$@"
LAUNCHER

if [ ! -e "$config" ]; then
    example=$("$new/bin/cfbmon" init -)
    mkdir -p "$(dirname "$config")"
    echo "${example/\"data\"           /\"/var/lib/cfbmon\"}" >"$config"
fi
"$new/bin/cfbmon" check --offline -c "$config" >/dev/null ||
    fail "mend the configuration and run this again; nothing was changed"

mkdir -p "$root"/{etc/sysusers.d,etc/udev/rules.d,etc/systemd/system,usr/local/bin,var/lib}
{
    echo 'u cfbmon - "cfbmon agent" /var/lib/cfbmon'
    echo 'm cfbmon dialout'
    # Whoever installs it will want the UI and the probe.
    if [ -z "$root" ] && [ "${SUDO_USER:-root}" != root ]; then
        printf 'm %s %s\n' "$SUDO_USER" cfbmon "$SUDO_USER" dialout
    fi
} >"$root/etc/sysusers.d/cfbmon.conf"
systemd-sysusers --root="$root/" cfbmon.conf
install -d -m 750 "$root/var/lib/cfbmon"
if [ "$(id -u)" = 0 ]; then
    chown -R "$(awk -F: '$1 == "cfbmon" { print $3 ":" $4 }' "$root/etc/passwd")" "$root/var/lib/cfbmon"
fi
[ -e "$root/etc/udev/rules.d/99-cfbmon.rules" ] ||
    install -m 644 "$here/99-cfbmon.rules" "$root/etc/udev/rules.d/"
install -m 644 "$here"/cfbmon{,-forward}.service "$root/etc/systemd/system/"
install -m 755 "$here/uninstall.sh" "$home/"

sync -f "$new" # on the disk before anything points to it
ln -sfn "$(basename "$new")" "$home/current"
trap - EXIT
ln -sfn ../../../opt/cfbmon/current/bin/cfbmon "$root/usr/local/bin/cfbmon"
systemctl --quiet --root="$root/" enable cfbmon.service
if [ -z "$root" ]; then
    udevadm control --reload
    systemctl daemon-reload
    systemctl restart cfbmon.service || fail "it is installed but did not start; see: journalctl -u cfbmon"
    if systemctl --quiet is-enabled cfbmon-forward.service || systemctl --quiet is-active cfbmon-forward.service; then
        systemctl restart cfbmon-forward.service ||
            fail "the agent runs, but the forwarder did not start; see: journalctl -u cfbmon-forward"
    fi
fi
find "$home" -maxdepth 1 -name 'env-*' ! -name "$(basename "$new")" -exec rm -rf {} +

cat <<DONE
Installed $("$new/bin/cfbmon" --version).
Edit $config, then: sudo systemctl restart cfbmon
Watch it with 'cfbmon tui'. After a first install, log in again to join the group cfbmon.
With [mqtt], [metrics], [notify] or [web]: sudo systemctl enable --now cfbmon-forward
DONE
