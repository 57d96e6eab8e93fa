"""Builds the guest from Debian's packages. Only boostd and the agent are put in anew for each run."""

import lzma
import re
import shutil
from pathlib import Path

from tests.support import debian
from tests.support.debian import cached, run

INSIDE = Path(__file__).with_name("inside")
VENV = "/opt/built"
_PACKAGES = "systemd,dbus,kmod,python3-venv,make,sudo,curl,iproute2,munge,slurmd,slurmctld,slurm-client"
_MODULES = ["virtio*", "ext4", "jbd2", "mbcache", "crc16", "crc32c_generic", "intel_rapl_*", "iosf_mbi"]
_PREPARE_ROOT = f"""
python3 -m venv {VENV}
{VENV}/bin/pip install --no-index --find-links /wheels "$@"
systemctl disable munge slurmd slurmctld
systemctl mask getty.target timers.target systemd-random-seed
rm -rf /usr/share/doc /usr/share/locale /usr/share/man
"""
_FILES = {
    "etc/hostname": "guest\n",
    "etc/hosts": "127.0.0.1 localhost guest\n",
    "etc/systemd/system/agent.service": (
        f"[Service]\nExecStart={VENV}/bin/python /opt/agent.py\nStandardError=journal+console\n"
        "Environment=OPENBLAS_NUM_THREADS=1 COLUMNS=1000\n"
    ),
    "etc/systemd/system/multi-user.target.d/agent.conf": "[Unit]\nWants=agent.service\n",
    # Emulated code runs some twenty times slower, and slower still on a busy host.
    "etc/systemd/system/service.d/slow.conf": "[Service]\nTimeoutSec=900\n",
    "etc/systemd/system/boostd.service.d/watchdog.conf": "[Service]\nWatchdogSec=900\n",
}


def root():
    """A folder with Debian's `tree`, which has boostd's dependencies, and a `disk` of it."""
    wheels = debian.wheels()

    def fill(folder):
        folder.mkdir()
        debian.bootstrap(tree := folder / "tree", _PACKAGES)
        shutil.copytree(wheels, tree / "wheels")
        run(
            "chroot",
            tree,
            "sh",
            "-ec",
            _PREPARE_ROOT,
            "sh",
            *debian.dependencies(),
            env={"PATH": debian.PATH},
        )
        run("mke2fs", "-q", "-t", "ext4", "-O", "^has_journal", "-d", tree, folder / "disk", "2G")

    return cached("guest", (_PACKAGES, _PREPARE_ROOT, wheels.name), fill)


def overlay(tree, folder):
    """An archive of this run's files: the clone, and boostd as the guest's own pip installs it."""
    files = folder / "overlay"
    debian.copy_clone(files / "clone")
    install = f"{VENV}/bin/pip install --no-index --find-links /wheels --no-deps --root /mnt /mnt/clone"
    script = f'mount --bind "$1" "$0/mnt"; mount -t tmpfs none "$0/tmp"; chroot "$0" {install}'
    run("unshare", "--mount", "--net", "sh", "-ec", script, tree, files, env={"PATH": debian.PATH})
    for name, text in {
        **_FILES,
        "opt/agent.py": (INSIDE / "agent.py").read_text(),
        "usr/lib/python3.11/venv/__main__.py": (INSIDE / "copy_venv.py").read_text(),
    }.items():
        (files / name).parent.mkdir(parents=True, exist_ok=True)
        (files / name).write_text(text)
    run("tar", "-cf", folder / "overlay.tar", "--mode=go+rX", "-C", files, ".")
    return folder / "overlay.tar"


def kernel(series):
    """A folder with `vmlinuz` and `initrd`, of Debian's newest kernel in a series such as 6.1."""
    [headers] = _needed_by("linux-headers-amd64" if series == "6.1" else f"linux-headers-{series}-amd64")
    release = headers.removeprefix("linux-headers-")
    assert release.startswith(f"{series}."), f"apt offers Linux {release}, not {series}. Use Debian 12."

    def fill(folder):
        (work := folder / "work").mkdir(parents=True)
        run("apt-get", "download", f"linux-image-{release}", "busybox-static", cwd=work)
        wanted = ["*/vmlinuz-*", "*/modules.builtin*", "*/modules.order", "*.ko*"]
        [image] = work.glob("linux-image*.deb")
        unpack = 'dpkg-deb --fsys-tarfile "$0" | tar -x --wildcards "$@"'
        run("sh", "-c", unpack, image, *wanted, cwd=work)
        image.unlink()
        run("apt-get", "download", headers, *_needed_by(headers), cwd=work)
        for package in work.glob("*.deb"):
            run("dpkg-deb", "--extract", package, work / "tools")
        (work / f"boot/vmlinuz-{release}").rename(folder / "vmlinuz")
        _pack_initrd(work, release, folder / "initrd")
        shutil.rmtree(work)

    sources = [(INSIDE / name).read_text() for name in ("init", "rapl_registers.c")]
    return cached(f"linux-{series}", (release, sources, _MODULES), fill)


def _needed_by(package):
    return re.findall(r"Depends: (linux-(?:headers|kbuild)\S+)", run("apt-cache", "depends", package))


def _build_registers(work, release):
    headers = work / f"tools/usr/src/linux-headers-{release}"
    makefile = headers / "Makefile"
    makefile.write_text(makefile.read_text().replace(" /usr/src", f" {headers.parent}"))
    (source := work / "registers").mkdir()
    shutil.copy(INSIDE / "rapl_registers.c", source)
    (source / "Kbuild").write_text("obj-m := rapl_registers.o\n")
    run("make", "-C", headers, f"M={source}", "CONFIG_DEBUG_INFO_BTF_MODULES=", env={"PATH": debian.PATH})
    return source / "rapl_registers.ko"


def _pack_initrd(work, release, path):
    tree = work / "initrd"
    (modules := tree / "lib/modules" / release).mkdir(parents=True)
    shutil.copy(_build_registers(work, release), modules)
    [shipped] = work.glob(f"**/lib/modules/{release}/kernel")
    for file in shipped.parent.glob("modules.*"):
        shutil.copy(file, modules)
    for file in (file for name in _MODULES for file in shipped.rglob(f"{name}.ko*")):
        data = lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()
        (modules / file.name.removesuffix(".xz")).write_bytes(data)
    (tree / "bin").mkdir()
    shutil.copy(work / "tools/bin/busybox", tree / "bin")
    shutil.copy(INSIDE / "init", tree)
    run("sh", "-c", 'find . | bin/busybox cpio -o -H newc >"$0"', path, cwd=tree)
