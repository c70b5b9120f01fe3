#!/bin/sh
# Buildroot calls this with the root folder and the board.
set -eu
here=$(dirname "$0")

# Kconfig drops an option without a word if it lacks what it depends on.
config=$BUILD_DIR/linux-custom/.config
if grep '^CONFIG_' "$here/linux.config" | grep -vxFf "$config"; then
	echo "the kernel was built without the options above" >&2
	exit 1
fi
sed -n 's/^# \(CONFIG_.*\) is not set$/\1=y/p' "$here/linux.config" | if grep -xFf "$config"; then
	echo "the kernel was built with the options above" >&2
	exit 1
fi

"$here/finish-root" "$1" "$2" "${BUSKEEPER_KEYRING:?build with buildroot/build}"
