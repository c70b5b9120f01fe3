#!/bin/sh
# Buildroot calls this with the images' folder and the board.
set -eu
boot=$BUILD_DIR/buskeeper-boot
rm -rf "$boot"
cp -r "$1/rpi-firmware" "$boot"
rm -f "$boot/cmdline.txt"
cp "$1/Image" "$1"/*.dtb "$boot"
"$(dirname "$0")/assemble" "$2" "$BUSKEEPER_RELEASE" "$boot" "$1/rootfs.squashfs" "$BUSKEEPER_CERT" "$BUSKEEPER_KEY" "$1"
