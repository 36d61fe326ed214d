#!/usr/bin/env bash
# Usage: unpack_debian.sh ARCHITECTURE FOLDER PACKAGE...
# Unpacks Debian's packages for another CPU into FOLDER/root, and leaves the system as it is.
set -euo pipefail
architecture=$1 folder=$(realpath --canonicalize-missing "$2")
shift 2
apt=$folder/apt root=$folder/root

mkdir -p "$apt"/{lists,archives}/partial "$root"
touch "$apt/status"
# The machine's own sources, as an empty system sees them. Its hooks act on the real one.
cat >"$apt/config" <<END
#clear APT::Architectures;
#clear APT::Update;
APT::Architecture "$architecture";
APT::Architectures { "$architecture"; };
APT::Sandbox::User "$(id -un)";
Dir::Cache "$apt";
Dir::State "$apt";
Dir::State::status "$apt/status";
END
apt-get -qq -c "$apt/config" update
apt-get -qq -c "$apt/config" autoclean
apt-get -qq -c "$apt/config" install --download-only --no-install-recommends "$@"
for package in "$apt"/archives/*.deb; do dpkg -x "$package" "$root"; done
[[ -e $root/lib ]] || ln -s usr/lib "$root/lib"
