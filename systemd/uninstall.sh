#!/usr/bin/env bash
# Removes cfbmon. The configuration, the data and the user who owns them stay, unless --purge.
set -euo pipefail

usage="usage: sudo uninstall.sh [--purge] [--root DIR]"
fail() { echo "uninstall.sh: $1" >&2; exit "${2:-1}"; }

root='' purge=''
while [ $# -gt 0 ]; do
    case $1 in
        --root) [ -d "${2:-}" ] || fail "--root needs a folder" 2; root=$(realpath "$2"); root=${root%/}; shift ;;
        --purge) purge=yes ;;
        -h | --help) echo "$usage"; exit ;;
        *) fail "$usage" 2 ;;
    esac
    shift
done
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail "this needs root; run it with sudo"

# The forwarder first, or it would tell people that the agent is down.
for unit in cfbmon-forward.service cfbmon.service; do
    [ -e "$root/etc/systemd/system/$unit" ] || continue
    [ -n "$root" ] || systemctl stop $unit
    systemctl --quiet --root="$root/" disable $unit
    rm "$root/etc/systemd/system/$unit"
    [ -n "$root" ] || systemctl daemon-reload
done
rm -rf "$root/opt/cfbmon" "$root/usr/local/bin/cfbmon" "$root/etc/sysusers.d/cfbmon.conf"

if [ -n "$purge" ]; then
    rm -rf "$root/etc/cfbmon" "$root/var/lib/cfbmon" "$root/etc/udev/rules.d/99-cfbmon.rules"
    if grep -qs '^cfbmon:' "$root/etc/passwd"; then
        userdel --prefix "$root/" cfbmon
    fi
    echo "Removed cfbmon, with its configuration and data."
else
    echo "Removed cfbmon. $root/etc/cfbmon and $root/var/lib/cfbmon are kept; --purge deletes them."
fi
