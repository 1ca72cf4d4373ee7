#!/bin/sh
# Install libngspice and the ngspice program, unless the Python given as $1 already finds them.
set -eu

finds_library='from spiceloop.engines.ngspice.locate import find_library as f; exit(not f())'
has() { command -v "$1" >/dev/null; }
has_library() { "$python" -c "$finds_library"; }
python=$1

if has_library && has ngspice; then exit 0; fi

refresh=true
if has apt-get; then
    refresh="apt-get update -qq"
    install="apt-get install --yes --no-install-recommends libngspice0 ngspice"
elif has dnf; then install="dnf install --assumeyes libngspice ngspice"
elif has pacman; then install="pacman --sync --noconfirm ngspice"
elif has brew; then exec brew install libngspice ngspice
else install=
fi

if [ -z "$install" ]; then remedy="Install libngspice and ngspice, then run make again."
elif [ "$(id -u)" = 0 ]; then exec sh -c "$refresh; DEBIAN_FRONTEND=noninteractive $install"
elif sudo -n true 2>/dev/null; then exec sudo sh -c "$refresh; DEBIAN_FRONTEND=noninteractive $install"
else remedy="ngspice is missing. Run this, then make again: sudo $install"
fi
echo "$remedy" >&2
# The library alone is enough for all but the few tests that run the program.
has_library
