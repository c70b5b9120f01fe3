#!/usr/bin/env bash
# Stands in for Buildroot's compilers: unpacks Debian's arm64 packages into OUT/root,
# with the real-time kernel as OUT/Image and OUT/initramfs. No package script runs,
# so this needs no emulator, mount or chroot. CACHE keeps the downloads.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cache=${1:?usage: debian-root.sh CACHE OUT} out=${2:?}
root=$out/root

packages=(base-files base-passwd dash coreutils diffutils findutils grep sed mawk tar dpkg libc-bin util-linux mount fdisk
  e2fsprogs kmod systemd systemd-sysv udev dbus busybox-static rauc rauc-service)
early_modules=(virtio_pci virtio_blk squashfs overlay i6300esb)
modules=(ext4 crc32c_generic vfat exfat nls_cp437 nls_ascii nls_utf8 loop dm_verity sha256_generic autofs4
  xhci_pci usb_storage sd_mod usbserial cdc_acm veth bridge)

# The sources are this machine's own, less all that are not Debian's.
mkdir -p "$cache"/{lists/partial,archives/partial,none} "$root"
release=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
# shellcheck disable=SC2016 # apt fills these in
apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE) $(COMPONENT)' 'Identifier: Packages' | sort -u |
  sed -En "s#^.* $release(-updates|-security)? main\$#deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] &#p" >"$cache/sources.list"
[[ -s $cache/sources.list ]] || { echo "apt has no source for Debian $release" >&2 && exit 1; }
: >"$cache/status"
apt=(-q -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Install-Recommends=false -o APT::Sandbox::User=root
  -o Acquire::Retries=5 -o Acquire::IndexTargets::deb::DEP-11::DefaultEnabled=false -o Dir::Cache="$cache"
  -o Dir::State="$cache" -o Dir::State::status="$cache/status"
  -o Dir::Etc::SourceList="$cache/sources.list" -o Dir::Etc::SourceParts="$cache/none")
apt-get "${apt[@]}" update
kernel=$(apt-cache "${apt[@]}" depends linux-image-rt-arm64 | sed -n 's/.*Depends: //p')
mapfile -t wanted < <(apt-get "${apt[@]}" --simulate install "${packages[@]}" | awk '$1 == "Inst" { print $2 }')
# Given an empty folder, apt names every file, and not just those that it lacks.
files() { (cd "$cache/none" && apt-get "${apt[@]}" --print-uris download "$@" | awk '{ print $2 }'); }
(cd "$cache/archives" && apt-get "${apt[@]}" download "$kernel" "${wanted[@]}")

for folder in bin sbin lib; do
  mkdir -p "$root/usr/$folder" && ln -s "usr/$folder" "$root/$folder"
done
mkdir -p "$root"/var/lib/dpkg/{info,updates}
for deb in $(files "${wanted[@]}"); do
  dpkg-deb --fsys-tarfile "$cache/archives/$deb" |
    tar -x -C "$root" --keep-directory-symlink --exclude='./usr/share/'{doc,man,info,locale,perl,perl5} --exclude='./usr/lib/*/'{gconv,perl}
  { dpkg-deb --field "$cache/archives/$deb" && printf 'Status: install ok installed\n\n'; } >>"$root/var/lib/dpkg/status"
done

# What the packages' scripts would have done.
cp "$root/usr/share/base-passwd/passwd.master" "$root/etc/passwd"
cp "$root/usr/share/base-passwd/group.master" "$root/etc/group"
systemd-sysusers --root "$root"
ln -s mawk "$root/usr/bin/awk"
: >"$root/etc/machine-id"

version=${kernel#linux-image-}
mkdir -p "$out/kernel"
dpkg-deb -x "$cache/archives/$(files "$kernel")" "$out/kernel"
mv "$out/kernel/boot/vmlinuz-$version" "$out/Image"
depmod -b "$out/kernel" "$version"
# copy_modules TO NAME... copies modules with all that they need.
copy_modules() {
  modprobe --config /dev/null -d "$out/kernel" -S "$version" --all --show-depends "${@:2}" | awk '$1 == "insmod" { print $2 }' |
    while read -r file; do install -D -m 644 "$file" "$1/${file#"$out/kernel/"}"; done
  cp "$out/kernel/lib/modules/$version"/modules.{order,builtin,builtin.modinfo} "$1/lib/modules/$version/"
  depmod -b "$1" "$version"
}
copy_modules "$root" "${modules[@]}"

early=$out/early
install -D "$root/usr/bin/busybox" "$early/bin/busybox"
install "$here/testdata/init" "$early/init"
copy_modules "$early" "${early_modules[@]}"
echo "${early_modules[*]}" >"$early/modules"
(cd "$early" && find . | cpio --quiet -o -H newc -R 0:0) >"$out/initramfs"
rm -r "$out/kernel" "$early"

# The test's own way in, which the real image does not have.
install -m 644 "$here/testdata/probe.service" "$root/usr/lib/systemd/system/"
ln -s ../probe.service "$root/usr/lib/systemd/system/sysinit.target.wants/"
