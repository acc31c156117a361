/* A simulator topology, in any encoding, read as by `reachsim --check`: no file is created. */
#include "fuzz.h"

#include "sim/settings.h"

#include <sys/mman.h>
#include <unistd.h>

static void check_subsystem(struct subsystem *subsystem)
{
    require(subsystem->port_count >= 1 && subsystem->port_count <= MAX_PORTS);
    for (size_t i = 0; i < subsystem->namespace_count; i++) {
        const struct namespace_settings *settings = &subsystem->namespaces[i]->settings;

        require(subsystem_find(subsystem, settings->nsid) == subsystem->namespaces[i]);
        require(settings->size && settings->size % settings->format.block_size == 0);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct sim sim = {.is_dry_run = true};
    struct error error;
    int fd = memfd_create("topology", 0);
    char path[32];

    require(write(fd, data, size) == (ssize_t)size);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);

    int result = topology_file_load(&sim, path, &error);

    require(result == 0 || strncmp(error.message, path, strlen(path)) == 0);
    for (size_t i = 0; i < sim.subsystem_count; i++) {
        if (result == 0)
            check_subsystem(&sim.subsystems[i]);
        subsystem_free(&sim.subsystems[i]);
    }
    free(sim.subsystems);
    free(sim.directory);
    close(fd);
    return 0;
}
