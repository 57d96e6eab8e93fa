// SPDX-License-Identifier: GPL-2.0-only
/*
 * Plays the RAPL registers of a two-socket Xeon, which QEMU lacks, so that Linux's own driver binds.
 * Load it only in the tests' guest. The licence tag covers this file alone: kprobes require it.
 *
 * In /sys/kernel/debug/rapl_registers:
 *   package-N/limits         register 0x610, which a test may read, or set as firmware does
 *   package-N/demand_watts   what the package draws with no limit on
 *   writes                   a line for each write of 0x610: nanoseconds, package, what it then held
 */
#include <linux/debugfs.h>
#include <linux/kprobes.h>
#include <linux/module.h>
#include <linux/seq_file.h>
#include <linux/topology.h>

#define PACKAGES 2
#define MOST_WRITES 65536

/* Power in 1/8 W, energy in 1/16384 J, time in 1/1024 s. */
#define UNITS 0xa0e03
#define STEPS_PER_WATT 8
#define STEPS_PER_JOULE 16384

#define POWER_MASK 0x7fff
#define ENABLED BIT_ULL(15)
#define CLAMPED BIT_ULL(16)
#define LOCKED BIT_ULL(63)

#define RATED_WATTS 165
#define MOST_WATTS 364ULL
#define FLOOR_WATTS 58
#define DRAM_WATTS 8

static struct package {
	u64 limits, dram_limits;
	u32 demand_watts;
	u64 microjoules, counted_until_us;
} packages[PACKAGES];

static struct {
	u64 nanoseconds, limits;
	int package;
} writes[MOST_WRITES];
static int write_count;

static DEFINE_RAW_SPINLOCK(lock);
static struct dentry *folder;

static u64 drawn_watts(const struct package *package)
{
	u64 watts = package->demand_watts;

	if ((package->limits & ENABLED) && (package->limits & CLAMPED))
		watts = min(watts, (package->limits & POWER_MASK) / STEPS_PER_WATT);
	return max_t(u64, watts, FLOOR_WATTS);
}

static void count_energy(struct package *package)
{
	u64 now_us = ktime_get_ns() / NSEC_PER_USEC;

	package->microjoules += drawn_watts(package) * (now_us - package->counted_until_us);
	package->counted_until_us = now_us;
}

static u32 energy_register(u64 microjoules)
{
	return microjoules * STEPS_PER_JOULE / 1000000;
}

/* The driver makes each access on a CPU of the package that it means. */
static int this_package(void)
{
	return topology_physical_package_id(raw_smp_processor_id()) % PACKAGES;
}

static u64 read_register(u32 number, int *error)
{
	struct package *package = &packages[this_package()];
	unsigned long flags;
	u64 value = 0;

	raw_spin_lock_irqsave(&lock, flags);
	count_energy(package);
	switch (number) {
	case MSR_RAPL_POWER_UNIT:
		value = UNITS;
		break;
	case MSR_PKG_POWER_LIMIT:
		value = package->limits;
		break;
	case MSR_PKG_ENERGY_STATUS:
		value = energy_register(package->microjoules);
		break;
	case MSR_PKG_POWER_INFO:
		value = (MOST_WATTS * STEPS_PER_WATT) << 32 | RATED_WATTS * STEPS_PER_WATT;
		break;
	case MSR_DRAM_POWER_LIMIT:
		value = package->dram_limits;
		break;
	case MSR_DRAM_ENERGY_STATUS:
		value = energy_register(DRAM_WATTS * package->counted_until_us);
		break;
	}
	raw_spin_unlock_irqrestore(&lock, flags);
	*error = 0;
	return value;
}

static int write_register(u32 number, u32 low, u32 high)
{
	struct package *package = &packages[this_package()];
	u64 value = (u64)high << 32 | low;
	unsigned long flags;

	raw_spin_lock_irqsave(&lock, flags);
	count_energy(package);
	if (number == MSR_DRAM_POWER_LIMIT)
		package->dram_limits = value;
	/* Intel's manual says that a locked register ignores writes. */
	if (number == MSR_PKG_POWER_LIMIT && !(package->limits & LOCKED)) {
		package->limits = value;
		if (!WARN_ON_ONCE(write_count == MOST_WRITES)) {
			writes[write_count].nanoseconds = ktime_get_ns();
			writes[write_count].package = this_package();
			writes[write_count].limits = value;
			smp_store_release(&write_count, write_count + 1);
		}
	}
	raw_spin_unlock_irqrestore(&lock, flags);
	return 0;
}

static int divert(struct pt_regs *regs, void *function)
{
	switch ((u32)regs->di) {
	case MSR_RAPL_POWER_UNIT:
	case MSR_PKG_POWER_LIMIT:
	case MSR_PKG_ENERGY_STATUS:
	case MSR_PKG_POWER_INFO:
	case MSR_DRAM_POWER_LIMIT:
	case MSR_DRAM_ENERGY_STATUS:
		regs->ip = (unsigned long)function;
		return 1;
	}
	return 0;
}

static int before_read(struct kprobe *probe, struct pt_regs *regs)
{
	return divert(regs, read_register);
}

static int before_write(struct kprobe *probe, struct pt_regs *regs)
{
	return divert(regs, write_register);
}

/* Without one, a probe is optimised into a jump, which ignores the new instruction pointer. */
static void after(struct kprobe *probe, struct pt_regs *regs, unsigned long flags)
{
}

static struct kprobe *probes[] = {
	&(struct kprobe){ .symbol_name = "native_read_msr_safe", .pre_handler = before_read, .post_handler = after },
	&(struct kprobe){ .symbol_name = "native_write_msr_safe", .pre_handler = before_write, .post_handler = after },
};

static int writes_show(struct seq_file *file, void *unused)
{
	int index, count = smp_load_acquire(&write_count);

	for (index = 0; index < count; index++)
		seq_printf(file, "%llu %d %#llx\n", writes[index].nanoseconds, writes[index].package,
			   writes[index].limits);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(writes);

/* There is no exit function: registers outlive the driver. */
static int __init start(void)
{
	int index;

	folder = debugfs_create_dir(KBUILD_MODNAME, NULL);
	debugfs_create_file("writes", 0400, folder, NULL, &writes_fops);
	for (index = 0; index < PACKAGES; index++) {
		struct dentry *own;
		char name[16];

		snprintf(name, sizeof(name), "package-%d", index);
		own = debugfs_create_dir(name, folder);
		debugfs_create_x64("limits", 0600, own, &packages[index].limits);
		debugfs_create_u32("demand_watts", 0600, own, &packages[index].demand_watts);
	}
	return register_kprobes(probes, ARRAY_SIZE(probes));
}
module_init(start);

MODULE_DESCRIPTION("RAPL registers for boostd's tests");
MODULE_LICENSE("GPL");
