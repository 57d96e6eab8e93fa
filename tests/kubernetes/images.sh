#!/bin/bash
# Builds the shipped Dockerfile and a pause image, as archives in the current folder. Run it in new namespaces.
# There is no registry, so a Debian root with Python stands in for the base image, and pip reads a folder of wheels.
set -euo pipefail
repo=$1 root=$2 wheels=$3
for folder in /run /var/lib /var/cache; do mount -t tmpfs none $folder; done
export TMPDIR=/var/cache BUILDAH_ISOLATION=chroot

base=$(buildah from scratch)
tree=$(buildah mount "$base")
tar -C "$root" --exclude={./var/*/*,./usr/share/{doc,locale,man},systemd,gconv,perl-base} -c . | tar -C "$tree" -x
ln -s python3 "$tree/usr/bin/python"
buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "$base"
buildah commit --quiet "$base" "docker.io/library/$(awk '/^FROM/ {print $2; exit}' "$repo/deploy/Dockerfile")"

printf '[global]\nno-index = true\nfind-links = /wheels\n' >pip.conf
buildah build --pull-never --format docker --network host --volume "$PWD/pip.conf:/etc/pip.conf:ro" \
    --volume "$wheels:/wheels:ro" --file "$repo/deploy/Dockerfile" --tag docker-archive:boostd.tar:localhost/boostd:local "$repo"

pause=$(buildah from scratch)
tree=$(buildah mount "$pause")
(cd / && cp --parents --dereference bin/sleep lib/x86_64-linux-gnu/libc.so.6 lib64/ld-linux-x86-64.so.2 "$tree")
buildah config --entrypoint '["/bin/sleep", "infinity"]' "$pause"
buildah commit --quiet "$pause" docker-archive:pause.tar:localhost/pause:local
