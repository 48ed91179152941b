"""Trees of /sys and /proc for other machines, laid out as the kernel's documentation gives them."""

from itertools import product

from simsched.hardware.sysfs import CPUS, cpu_list

RAPL_RANGE = 262143328850
STEPS = (3000000, 2400000, 1800000, 1200000)


def write(folder, **attributes):
    folder.mkdir(parents=True, exist_ok=True)
    for name, value in attributes.items():
        (folder / name).write_text(f"{value}\n")


def add_cpus(root, places, cache="32768K"):
    """`places` maps each CPU id to its (package, node, last-level cache, core); the last three count machine-wide."""

    def sharing(cpu, level):
        return cpu_list(other for other, place in places.items() if place[level] == places[cpu][level])

    for cpu, (package, node, _, core) in places.items():
        folder = root / CPUS / f"cpu{cpu}"
        siblings = sharing(cpu, 3)
        write(folder / "topology", physical_package_id=package, core_id=core, thread_siblings_list=siblings)
        write(folder / "cache/index0", level=1, type="Data", size="48K", shared_cpu_list=siblings)
        write(folder / "cache/index1", level=1, type="Instruction", size="32K", shared_cpu_list=siblings)
        write(folder / "cache/index2", level=2, type="Unified", size="1024K", shared_cpu_list=siblings)
        write(folder / "cache/index3", level=3, type="Unified", size=cache, shared_cpu_list=sharing(cpu, 2))
        write(root / f"sys/devices/system/node/node{node}", cpulist=sharing(cpu, 1))
    write(root / CPUS, online=cpu_list(places))
    return root


def two_sockets(root):
    """2 × 4 cores with two threads. As on many Xeon servers, ids alternate between the sockets; 8-15 are siblings."""
    return add_cpus(root, {core + 8 * thread: (core % 2,) * 3 + (core,) for core, thread in product(range(8), (0, 1))})


def chiplets(root):
    """One socket and one node, with four chiplets of 4 cores that each have their own cache; 16-31 are siblings."""
    return add_cpus(root, {core + 16 * thread: (0, 0, core // 4, core) for core, thread in product(range(16), (0, 1))})


def hybrid(root):
    """2 performance cores with adjacent threads, 0-3, and 4 efficiency cores with one thread each."""
    write(root / "sys/devices/cpu_core", cpus="0-3")
    write(root / "sys/devices/cpu_atom", cpus="4-7")
    return add_cpus(root, {cpu: (0, 0, 0, cpu // 2 if cpu < 4 else cpu) for cpu in range(8)})


def add_cpufreq(root, groups, driver="acpi-cpufreq"):
    """One policy, from 1.2 to 3 GHz, for each group of CPU ids. Returns the policies' folders."""
    write(root / "proc/sys/kernel/random", boot_id="0b5c1f0e-7d0a-4c57-9d53-3f6f1c1f8a11")
    folders = []
    for cpus in groups:
        folder = root / CPUS / f"cpufreq/policy{cpus[0]}"
        ids = " ".join(map(str, cpus))
        write(folder, affected_cpus=ids, related_cpus=ids, scaling_driver=driver, scaling_setspeed="<unsupported>")
        write(folder, cpuinfo_min_freq=STEPS[-1], cpuinfo_max_freq=STEPS[0])
        write(folder, scaling_min_freq=STEPS[-1], scaling_max_freq=STEPS[0])
        if driver == "acpi-cpufreq":
            governors = "conservative ondemand userspace powersave performance schedutil "
            write(folder, scaling_governor="schedutil", scaling_available_governors=governors)
            write(folder, scaling_available_frequencies=" ".join(map(str, STEPS)) + " ")
        else:
            write(folder, scaling_governor="powersave", scaling_available_governors="performance powersave")
        for cpu in cpus:
            write(root / CPUS / f"cpu{cpu}")
            (root / CPUS / f"cpu{cpu}/cpufreq").symlink_to(folder)
        folders.append(folder)
    return folders


def add_rapl(root, packages=1):
    """Nested zones, linked side by side under class/powercap. Returns the counters, by folder name."""
    zones = {"intel-rapl-mmio/intel-rapl-mmio:0": "package-0", f"intel-rapl/intel-rapl:{packages}": "psys"}
    for package in range(packages):
        top = f"intel-rapl/intel-rapl:{package}"
        zones[top] = f"package-{package}"
        zones |= {f"{top}/intel-rapl:{package}:{part}": name for part, name in enumerate(("core", "uncore", "dram"))}
    write(root / "sys/class/powercap")
    counters = {}
    for path, name in zones.items():
        folder = root / "sys/devices/virtual/powercap" / path
        write(folder, name=name, energy_uj=0, max_energy_range_uj=RAPL_RANGE, enabled=1)
        (root / "sys/class/powercap" / folder.name).symlink_to(folder)
        counters[folder.name] = folder / "energy_uj"
    return counters
