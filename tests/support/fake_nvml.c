/* A stand-in for libnvidia-ml.so.1, for NVIDIA's real Python binding to call. It shows nothing of a real GPU.
 *
 * Each GPU is a folder $FAKE_NVML/INDEX of small files, so its limit outlives the process and a test can steer it.
 * tests/support/gpus.py makes them and lists the files.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { OK, BAD_ARGUMENT = 2, UNSUPPORTED, NO_PERMISSION, NOT_FOUND = 6, TOO_SMALL };
enum { MIG = 1 << 16, PATH_BYTES = 1024, TEXT_BYTES = 96 };

typedef uintptr_t Handle; /* the index plus one, and the bit MIG for a GPU's one instance */
typedef struct { char legacy[16]; unsigned numbers[5]; char address[32]; } Pci;
typedef struct { unsigned pid; unsigned long long memory; unsigned instances[2]; } Process;

static char *path_of(char *path, Handle gpu, const char *name) {
    const char *root = getenv("FAKE_NVML");
    if (gpu) snprintf(path, PATH_BYTES, "%s/%d/%s", root, (int)(gpu & ~MIG) - 1, name);
    else snprintf(path, PATH_BYTES, "%s/%s", root, name);
    return path;
}

static FILE *open_file(Handle gpu, const char *name, const char *mode) {
    char path[PATH_BYTES];
    return fopen(path_of(path, gpu, name), mode);
}

static int has(Handle gpu, const char *name) {
    char path[PATH_BYTES];
    return access(path_of(path, gpu, name), F_OK) == 0;
}

static char *text(Handle gpu, const char *name, char *value) {
    FILE *file = open_file(gpu, name, "r");
    if (!file || !fgets(value, TEXT_BYTES, file)) value[0] = 0;
    if (file) fclose(file);
    value[strcspn(value, "\n")] = 0;
    return value;
}

static double number(Handle gpu, const char *name) {
    char value[TEXT_BYTES];
    return atof(text(gpu, name, value));
}

static void store(Handle gpu, const char *name, double value) {
    char draft[PATH_BYTES], path[PATH_BYTES];
    FILE *file = fopen(path_of(draft, gpu, "draft"), "w");
    fprintf(file, "%.3f\n", value);
    fclose(file);
    rename(draft, path_of(path, gpu, name));
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

/* What every call on a GPU meets first. */
static int fault(Handle gpu) {
    while (has(gpu, "hang")) usleep(20000);
    return number(gpu, "error");
}

static double least(double a, double b) { return a < b ? a : b; }

static double enforced_mw(Handle gpu) {
    return has(gpu, "held_mw") ? least(number(gpu, "held_mw"), number(gpu, "limit_mw")) : number(gpu, "limit_mw");
}

static double draw_mw(Handle gpu) {
    double draw = least(number(gpu, "demand_mw"), 0.98 * enforced_mw(gpu)), floor = number(gpu, "floor_mw");
    return draw > floor ? draw : floor;
}

static double energy_mj(Handle gpu) {
    double at = (long long)(now() * 1000) / 1000.0, energy = number(gpu, "energy_mj");
    if (has(gpu, "energy_at")) energy += draw_mw(gpu) * (at - number(gpu, "energy_at"));
    store(gpu, "energy_mj", energy);
    store(gpu, "energy_at", at);
    return energy;
}

static unsigned count(void) {
    unsigned found = 0;
    while (has(found + 1, "uuid")) found++;
    return found;
}

/* With no persistence, the driver forgets a limit when its last client exits. So a new client finds the default. */
int nvmlInitWithFlags(unsigned flags) {
    static int clients;
    int error = fault(0);
    if (error || clients++) return error;
    for (Handle gpu = 1; gpu <= count(); gpu++)
        if (!number(gpu, "persistence")) store(gpu, "limit_mw", number(gpu, "default_mw"));
    return OK;
}

int nvmlDeviceGetCount_v2(unsigned *value) { *value = count(); return OK; }

int nvmlDeviceGetHandleByIndex_v2(unsigned index, Handle *gpu) {
    return index < count() ? fault(*gpu = index + 1) : BAD_ARGUMENT;
}

int nvmlDeviceGetHandleByUUID(const char *uuid, Handle *found) {
    char value[TEXT_BYTES];
    for (Handle gpu = 1; gpu <= count(); gpu++) {
        if (!strcmp(uuid, text(gpu, "uuid", value))) return fault(*found = gpu);
        if (!strcmp(uuid, text(gpu, "mig_uuid", value))) return fault(*found = gpu | MIG);
    }
    return NOT_FOUND;
}

int nvmlDeviceGetUUID(Handle gpu, char *value, unsigned size) {
    text(gpu, gpu & MIG ? "mig_uuid" : "uuid", value);
    return fault(gpu);
}

int nvmlDeviceGetName(Handle gpu, char *value, unsigned size) { strcpy(value, "Fake GPU"); return fault(gpu); }

int nvmlDeviceGetPciInfo_v3(Handle gpu, Pci *pci) {
    char value[TEXT_BYTES];
    snprintf(pci->address, sizeof pci->address, "%.31s", text(gpu, "address", value));
    return fault(gpu);
}

static int answer(Handle gpu, const char *name, unsigned *value) {
    int error = fault(gpu);
    *value = number(gpu, name);
    return error ? error : gpu & MIG || !has(gpu, name) ? UNSUPPORTED : OK;
}

int nvmlDeviceGetPowerManagementLimit(Handle gpu, unsigned *mw) { return answer(gpu, "limit_mw", mw); }
int nvmlDeviceGetPowerManagementDefaultLimit(Handle gpu, unsigned *mw) { return answer(gpu, "default_mw", mw); }
int nvmlDeviceGetPersistenceMode(Handle gpu, unsigned *mode) { return answer(gpu, "persistence", mode); }
int nvmlDeviceGetEnforcedPowerLimit(Handle gpu, unsigned *mw) { *mw = enforced_mw(gpu); return fault(gpu); }
int nvmlDeviceGetPowerUsage(Handle gpu, unsigned *mw) { *mw = draw_mw(gpu); return fault(gpu); }

int nvmlDeviceGetPowerManagementLimitConstraints(Handle gpu, unsigned *least_mw, unsigned *most_mw) {
    *most_mw = number(gpu, "default_mw");
    return answer(gpu, "least_mw", least_mw);
}

int nvmlDeviceSetPowerManagementLimit(Handle gpu, unsigned mw) {
    while (has(gpu, "hang_on_write")) usleep(20000);
    int error = fault(gpu);
    if (error || (error = number(gpu, "write_error"))) return error;
    if (gpu & MIG) return UNSUPPORTED;
    if (mw < number(gpu, "least_mw") || mw > number(gpu, "default_mw")) return BAD_ARGUMENT;
    if (has(gpu, "drops_writes")) return OK;
    energy_mj(gpu);
    store(gpu, "limit_mw", mw);
    char uuid[TEXT_BYTES];
    FILE *log = open_file(0, "writes", "a");
    fprintf(log, "%f %s %u\n", now(), text(gpu, "uuid", uuid), mw);
    return fclose(log);
}

int nvmlDeviceGetTotalEnergyConsumption(Handle gpu, unsigned long long *mj) {
    int error = fault(gpu);
    if (error || has(gpu, "no_energy")) return error ? error : UNSUPPORTED;
    *mj = energy_mj(gpu);
    return OK;
}

int nvmlDeviceGetComputeRunningProcesses_v3(Handle gpu, unsigned *size, Process *processes) {
    int error = fault(gpu);
    if (error || (has(gpu, "mig_uuid") && !(gpu & MIG))) return error ? error : NO_PERMISSION;
    unsigned found = 0, room = *size, pid;
    FILE *file = open_file(gpu, "pids", "r");
    for (; file && fscanf(file, "%u", &pid) == 1; found++)
        if (found < room) processes[found] = (Process){.pid = pid};
    if (file) fclose(file);
    *size = found;
    return found > room ? TOO_SMALL : OK;
}

int nvmlDeviceGetMaxMigDeviceCount(Handle gpu, unsigned *value) { *value = 7; return fault(gpu); }

int nvmlDeviceGetMigDeviceHandleByIndex(Handle gpu, unsigned index, Handle *instance) {
    *instance = gpu | MIG;
    return index == 2 && has(gpu, "mig_uuid") ? OK : NOT_FOUND;
}

int nvmlDeviceGetDeviceHandleFromMigDeviceHandle(Handle instance, Handle *gpu) {
    *gpu = instance & ~MIG;
    return instance & MIG ? OK : BAD_ARGUMENT;
}
